import { ByteReader, ByteWriter } from '../../model/bytes.js'
import { type Clock, dominates, sameClock, writerIdBytes } from '../../model/clock.js'
import { hashBytes, type Hasher, idBytes } from '../../model/hash.js'
import type { Ledger } from '../../model/ledger.js'
import type { Version } from '../../model/version.js'
import type { Database } from '../sqlite/database.js'
import { Meta } from '../sqlite/meta.js'
import type { CollectionState } from '../tables/catalog.js'
import type { RowNumber } from '../tables/places.js'
import { readRow, type Stored } from '../tables/version-table.js'
import { BlindOverwrites } from './blind-overwrites.js'

interface SetAside {
  readonly row: RowNumber
  readonly collection: number
  readonly key: string
  readonly id: string
  /** Worked out when first needed. Null if it is lost. */
  clock?: Clock | null
}

/** Searching for a flipped bit costs a hash of the record for each bit. In a large record it covers about four writers. */
const minSearchedBytes = 64
const maxHashedBytes = 16 * 1024 * 1024

/**
 * Records that failed their hash. They are out of the collection, so peers see them as missing and send them again.
 * Until then their keys read as damaged rather than as absent.
 */
export class DamageLog {
  readonly overwrites: BlindOverwrites
  private readonly db: Database
  private entries: SetAside[] = []

  constructor(db: Database) {
    this.db = db
    this.overwrites = new BlindOverwrites(new Meta(db))
  }

  get any(): boolean {
    return this.entries.length > 0
  }

  keysIn(collection: CollectionState): string[] {
    return this.entries.filter((entry) => entry.collection === collection.id).map((entry) => entry.key)
  }

  /** The clocks of the key's damaged versions. One that is lost is empty. */
  clocksOf(collection: CollectionState, key: string): Clock[] {
    return this.entries
      .filter((entry) => entry.collection === collection.id && entry.key === key)
      .map((entry) => this.clockOf(entry, collection.hasher) ?? [])
  }

  /** Those within the horizon. It was emptied when they were set aside, so it is a writer's word that they are dead. */
  coveredIn(collection: CollectionState, ledgerOf: () => Ledger): RowNumber[] {
    const isCovered = (entry: SetAside): boolean => {
      const clock = this.clockOf(entry, collection.hasher)
      return clock !== undefined && ledgerOf().covers('horizon', clock)
    }
    return this.entries.filter((entry) => entry.collection === collection.id && isCovered(entry)).map(({ row }) => row)
  }

  /** Within a transaction, and `reload` after it. */
  remove(rows: readonly RowNumber[]): void {
    this.db.run('DELETE FROM damaged WHERE seq IN (SELECT value FROM json_each(?))', JSON.stringify(rows))
  }

  reload(): void {
    const known = new Map(this.entries.map((entry) => [entry.row, entry]))
    const rows = this.db.json<RowNumber[]>('SELECT json_group_array(seq) FROM damaged')
    this.entries = rows.map((row) => known.get(row) ?? this.read(row))
  }

  /** Within a commit: forgets each damaged record that the commit brings back or overwrites. */
  forgetReplaced(collection: CollectionState, added: readonly Stored[], writtenHere: boolean): void {
    const open = this.entries.filter((entry) => entry.collection === collection.id)
    if (open.length === 0) return
    const byKey = new Map(added.map(({ version }) => [version.key, version]))
    const ids = new Set(added.map((one) => one.hash.slice(0, idBytes)))
    const overwrites: { damagedId: string; version: Version }[] = []
    for (const entry of open) {
      const version = byKey.get(entry.key)
      // A baseline overwrites nothing, wherever it was loaded.
      const isOverwritten = writtenHere && version !== undefined && version.author !== null
      if (isOverwritten) overwrites.push({ damagedId: entry.id, version })
      const isReplaced =
        isOverwritten ||
        ids.has(entry.id) ||
        (version !== undefined && covers(version.clock, this.clockOf(entry, collection.hasher)))
      if (isReplaced) this.db.run('DELETE FROM damaged WHERE seq = ?', entry.row)
    }
    this.overwrites.remember(overwrites)
  }

  private read(row: RowNumber): SetAside {
    const [collection, key, id] = this.db.aggregate<[number, Buffer, Buffer]>(
      'SELECT CAST(collection AS INTEGER), CAST(key AS BLOB), CAST(id AS BLOB) FROM damaged WHERE seq = ?',
      row,
    )
    return { row, collection, key: key.toString(), id: id.toString('latin1') }
  }

  private clockOf(entry: SetAside, hasher: Hasher): Clock | undefined {
    if (entry.clock === undefined) entry.clock = this.recoverClock(entry.row, hasher) ?? null
    return entry.clock ?? undefined
  }

  /**
   * A damaged record's clock. If the damage is in the clock itself, an older version could pass for its successor, so
   * each of its bits is tried the other way against the hash before it is taken as it reads.
   */
  private recoverClock(row: RowNumber, hasher: Hasher): Clock | undefined {
    const [bytes, keyBytes] = this.db.aggregate<[Buffer, number]>(
      'SELECT CAST(key || id || body AS BLOB), octet_length(key) FROM damaged WHERE seq = ?',
      row,
    )
    const start = keyBytes + hashBytes
    const asItReads = readRow(new ByteReader(bytes), row, keyBytes)?.version.clock
    const affordableBytes = Math.max(minSearchedBytes, maxHashedBytes / (8 * bytes.length))
    const end = start + Math.min(affordableBytes, asItReads === undefined ? Infinity : encodedBytesOf(asItReads))
    for (let bit = 8 * start; bit < 8 * Math.min(end, bytes.length); bit++) {
      bytes[bit >> 3] ^= 1 << (bit & 7)
      const stored = readRow(new ByteReader(bytes), row, keyBytes)
      if (stored !== undefined && hasher.hash(stored.version) === stored.hash) return stored.version.clock
      bytes[bit >> 3] ^= 1 << (bit & 7)
    }
    return asItReads
  }
}

function encodedBytesOf(clock: Clock): number {
  const numbers = new ByteWriter()
  for (const number of [clock.length, ...clock.map(({ time }) => time)]) numbers.varint(number)
  return numbers.length + clock.length * writerIdBytes
}

/** No version can be shown to replace one whose clock is lost. */
function covers(next: Clock, damaged: Clock | undefined): boolean {
  return damaged !== undefined && (dominates(next, damaged) || sameClock(next, damaged))
}
