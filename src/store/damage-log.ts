import { ByteReader } from '../model/bytes.js'
import { type Clock, dominates, sameClock } from '../model/clock.js'
import { hashBytes, type Hasher, idBytes } from '../model/hash.js'
import type { Collection } from './catalog.js'
import type { Database } from './database.js'
import { readRow, type Stored } from './version-table.js'

interface SetAside {
  readonly row: number
  readonly collection: number
  readonly key: string
  readonly id: string
}

/** Searching for a flipped bit costs a hash of the record for each bit, so it covers a clock of about four writers. */
const searchedClockBytes = 64

/**
 * Records that failed their hash. They are out of the collection, so peers see them as missing and send them again.
 * Until then their keys read as damaged rather than as absent.
 */
export class DamageLog {
  private readonly db: Database
  private entries: SetAside[] = []

  constructor(db: Database) {
    this.db = db
  }

  get any(): boolean {
    return this.entries.length > 0
  }

  keysIn(collection: Collection): string[] {
    return this.entries.filter((entry) => entry.collection === collection.id).map((entry) => entry.key)
  }

  reload(): void {
    const known = new Map(this.entries.map((entry) => [entry.row, entry]))
    const rows = this.db.json<number[]>('SELECT json_group_array(seq) FROM damaged')
    this.entries = rows.map((row) => known.get(row) ?? this.read(row))
  }

  /** Within a commit: forgets each damaged record that the commit brings back or overwrites. */
  forgetReplaced(collection: Collection, added: readonly Stored[], writtenHere: boolean): void {
    const open = this.entries.filter((entry) => entry.collection === collection.id)
    if (open.length === 0) return
    const byKey = new Map(added.map((one) => [one.version.key, one.version.clock]))
    const ids = new Set(added.map((one) => one.hash.slice(0, idBytes)))
    for (const { row, key, id } of open) {
      const next = byKey.get(key)
      const replaced =
        ids.has(id) || (next !== undefined && (writtenHere || covers(next, this.clockOf(row, collection.hasher))))
      if (replaced) this.db.run('DELETE FROM damaged WHERE seq = ?', row)
    }
  }

  private read(row: number): SetAside {
    const [collection, key, id] = this.db.aggregate<[number, Buffer, Buffer]>(
      'SELECT collection, CAST(key AS BLOB), CAST(id AS BLOB) FROM damaged WHERE seq = ?',
      row,
    )
    return { row, collection, key: key.toString(), id: id.toString('latin1') }
  }

  /**
   * A damaged record's clock. If the damage is in the clock itself, an older version could pass for its successor, so
   * each of its bits is tried the other way against the hash before it is taken as it reads.
   */
  private clockOf(row: number, hasher: Hasher): Clock | undefined {
    const [bytes, keyBytes] = this.db.aggregate<[Buffer, number]>(
      'SELECT CAST(key || id || body AS BLOB), octet_length(key) FROM damaged WHERE seq = ?',
      row,
    )
    const start = keyBytes + hashBytes
    for (let bit = 8 * start; bit < 8 * Math.min(start + searchedClockBytes, bytes.length); bit++) {
      bytes[bit >> 3] ^= 1 << (bit & 7)
      const stored = readRow(new ByteReader(bytes), row, keyBytes)
      if (stored !== undefined && hasher.hash(stored.version) === stored.hash) return stored.version.clock
      bytes[bit >> 3] ^= 1 << (bit & 7)
    }
    return readRow(new ByteReader(bytes), row, keyBytes)?.version.clock
  }
}

/** No version can be shown to replace one whose clock is lost. */
function covers(next: Clock, damaged: Clock | undefined): boolean {
  return damaged !== undefined && (dominates(next, damaged) || sameClock(next, damaged))
}
