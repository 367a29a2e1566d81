import type { Database } from '../sqlite/database.js'
import type { RowNumber } from './places.js'

/** A key has lost a value, and no version tells of that. It takes a row number, and so a place among the changes. */
export interface Departure {
  readonly row: RowNumber
  readonly key: string
  readonly isExpiry: boolean
}

export class Departures {
  private readonly db: Database

  constructor(db: Database) {
    this.db = db
  }

  add(collection: number, departures: readonly Departure[], bornMs: number): void {
    if (departures.length === 0) return
    const rows = departures.map(({ row, key, isExpiry }) => [row, Buffer.from(key).toString('hex'), Number(isExpiry)])
    const sql = 'INSERT OR REPLACE INTO departures SELECT ?1, value ->> 0, unhex(value ->> 1), value ->> 2, ?3'
    this.db.run(`${sql} FROM json_each(?2)`, collection, JSON.stringify(rows), bornMs)
  }

  after(collection: number, row: number, most: number): Departure[] {
    const sql = `SELECT json_group_array(json_array(seq, hex(key), expired)) FROM (
      SELECT * FROM departures WHERE collection = ? AND seq > ? ORDER BY seq LIMIT ?)`
    return this.db
      .json<[RowNumber, string, number][]>(sql, collection, row, most)
      .map(([at, key, expired]) => ({ row: at, key: Buffer.from(key, 'hex').toString(), isExpiry: expired === 1 }))
  }

  oldestBornMs(collection: number): number | undefined {
    return this.db.row<[number]>(
      'SELECT born FROM departures WHERE collection = ? ORDER BY seq LIMIT 1',
      collection,
    )?.[0]
  }

  /** Removes some of those from up to `bornMs`, and returns the row of the last. */
  removeOld(collection: number, bornMs: number, most: number): number {
    const first = 'SELECT seq, born FROM departures WHERE collection = ? ORDER BY seq LIMIT ?'
    const last = `SELECT coalesce(max(seq), 0) FROM (${first}) WHERE born <= ?`
    const [row] = this.db.aggregate<[number]>(last, collection, most, bornMs)
    this.db.run('DELETE FROM departures WHERE collection = ? AND seq <= ?', collection, row)
    return row
  }
}
