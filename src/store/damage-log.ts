import { ByteReader } from '../model/bytes.js'
import { type Clock, dominates, sameClock } from '../model/clock.js'
import type { Collection } from './catalog.js'
import type { Database } from './database.js'
import { readRow, type Stored } from './version-table.js'

interface SetAside {
  readonly row: number
  readonly collection: number
  readonly key: string
  readonly id: string
  /** As far as it can still be read. */
  readonly clock: Clock | undefined
}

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
    const ids = new Set(added.map((one) => one.hash.slice(0, open[0].id.length)))
    for (const { row, key, id, clock } of open) {
      const next = byKey.get(key)
      const overwritten =
        next !== undefined && (writtenHere || clock === undefined || dominates(next, clock) || sameClock(next, clock))
      if (overwritten || ids.has(id)) this.db.run('DELETE FROM damaged WHERE seq = ?', row)
    }
  }

  private read(row: number): SetAside {
    const [collection, key, id, body] = this.db.aggregate<[number, Buffer, Buffer, Buffer]>(
      'SELECT collection, CAST(key AS BLOB), CAST(id AS BLOB), CAST(body AS BLOB) FROM damaged WHERE seq = ?',
      row,
    )
    const clock = readRow(new ByteReader(Buffer.concat([key, id, body])), row, key.length)?.version.clock
    return { row, collection, key: key.toString(), id: id.toString('latin1'), clock }
  }
}
