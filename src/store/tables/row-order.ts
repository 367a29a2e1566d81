import type { Database } from '../sqlite/database.js'
import type { RowNumber } from './places.js'

export interface RowPlace {
  readonly row: RowNumber
  readonly collection: number
  readonly bytes: number
}

/** Row numbers rise through the whole store, so one of them is a place in the past of every collection. */
export class RowOrder {
  private readonly db: Database

  constructor(db: Database) {
    this.db = db
  }

  /** The names, by id, of the collections that anything has happened to since. */
  changedAfter(row: number): Map<number, string> {
    const sql = 'SELECT json_group_array(json_array(id, hex(name))) FROM collections WHERE last_row > ?'
    const found = this.db.json<[number, string][]>(sql, row)
    return new Map(found.map(([id, name]) => [id, Buffer.from(name, 'hex').toString()]))
  }

  versionsAfter(row: number, most: number): RowPlace[] {
    const sql = `SELECT json_group_array(json_array(seq, collection, bytes)) FROM (
      SELECT seq, collection, octet_length(body) AS bytes FROM versions WHERE seq > ? ORDER BY seq LIMIT ?)`
    const found = this.db.json<[RowNumber, number, number][]>(sql, row, most)
    return found.map(([at, collection, bytes]) => ({ row: at, collection, bytes }))
  }

  /** The row of the next departure in each of these collections that has one, by id. */
  nextDepartures(collections: readonly number[], row: number): Map<number, number> {
    const sql = `SELECT json_group_array(json_array(id, seq)) FROM (
      SELECT value AS id, (SELECT min(seq) FROM departures WHERE collection = value AND seq > ?) AS seq FROM json_each(?))
      WHERE seq IS NOT NULL`
    return new Map(this.db.json<[number, number][]>(sql, row, JSON.stringify(collections)))
  }
}
