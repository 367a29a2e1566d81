import { sha256 } from '../../model/hash.js'
import { damagedDatabase, type Database } from '../sqlite/database.js'
import type { RowNumber } from './places.js'

/** A key has lost a value, and no version tells of that. It takes a row number, and so a place among the changes. */
export interface Departure {
  readonly row: RowNumber
  readonly key: string
  readonly isExpiry: boolean
}

type Row = [collection: number, row: RowNumber, hexKey: string, sealed: number, bornMs: unknown]

const asRows = 'SELECT json_group_array(json_array(collection, seq, hex(key), expired, born)) FROM'
const rowsPerCheck = 4096
/** Damage can leave anything in a column. */
const wholeBorn = 'coalesce(CAST(born AS INTEGER), 0)'

/** The lowest bit tells an expiry, and the others are a checksum: with a wrong key, a watcher would miss the loss. */
function seal(collection: number, row: number, hexKey: string, isExpiry: boolean): number {
  const check = Buffer.from(sha256(`${collection}/${row}/${hexKey}/${isExpiry}`), 'latin1').readUInt32BE() >>> 10
  return 2 * check + Number(isExpiry)
}

function isSealed([collection, row, hexKey, sealed]: Row): boolean {
  return sealed === seal(collection, row, hexKey, sealed % 2 === 1)
}

export class Departures {
  private readonly db: Database

  constructor(db: Database) {
    this.db = db
  }

  add(collection: number, departures: readonly Departure[], bornMs: number): void {
    if (departures.length === 0) return
    const rows = departures.map(({ row, key, isExpiry }) => {
      const hexKey = Buffer.from(key).toString('hex').toUpperCase()
      return [row, hexKey, seal(collection, row, hexKey, isExpiry)]
    })
    const sql = 'INSERT OR REPLACE INTO departures SELECT ?1, value ->> 0, unhex(value ->> 1), value ->> 2, ?3'
    this.db.run(`${sql} FROM json_each(?2)`, collection, JSON.stringify(rows), bornMs)
  }

  after(collection: number, row: number, most: number): Departure[] {
    const sql = `${asRows} (SELECT * FROM departures WHERE collection = ? AND seq > ? ORDER BY seq LIMIT ?)`
    const rows = this.db.json<Row[]>(sql, collection, row, most)
    if (!rows.every(isSealed)) throw this.damaged()
    return rows.map(([, at, key, sealed]) => ({
      row: at,
      key: Buffer.from(key, 'hex').toString(),
      isExpiry: sealed % 2 === 1,
    }))
  }

  oldestBornMs(collection: number): number | undefined {
    const sql = `SELECT ${wholeBorn} FROM departures WHERE collection = ? ORDER BY seq LIMIT 1`
    return this.db.row<[number]>(sql, collection)?.[0]
  }

  /** Removes some of those from up to `bornMs`, and returns the row of the last. */
  removeOld(collection: number, bornMs: number, most: number): number {
    const sql = `${asRows} (SELECT * FROM departures WHERE collection = ? ORDER BY seq LIMIT ?) WHERE ${wholeBorn} <= ?`
    const old = this.db.json<Row[]>(sql, collection, most, bornMs)
    // A row with a damaged key would outlast the DELETE, and be found old again without end.
    if (!old.every(isSealed)) throw this.damaged()
    const row = old.at(-1)?.[1] ?? 0
    this.db.run('DELETE FROM departures WHERE collection = ? AND seq <= ?', collection, row)
    return row
  }

  /** No sound one is from after `latestMs`. */
  areSound(latestMs: number): boolean {
    const isInTime = ([, , , , bornMs]: Row): boolean => typeof bornMs === 'number' && bornMs <= latestMs
    const total = this.db.aggregate<[number]>('SELECT count(*) FROM departures')[0]
    const sql = `${asRows} (SELECT * FROM departures WHERE (collection, seq) > (?, ?) ORDER BY collection, seq LIMIT ?)`
    for (let last = [0, 0], checked = 0; checked < total;) {
      const page = this.db.json<Row[]>(sql, ...last, rowsPerCheck)
      if (page.length === 0 || !page.every((row) => isSealed(row) && isInTime(row))) return false
      checked += page.length
      last = [page[page.length - 1][0], page[page.length - 1][1]]
    }
    return true
  }

  /** Within a transaction that makes every cursor stale, after which nobody needs them. */
  clear(): void {
    this.db.exec('DELETE FROM departures')
  }

  private damaged(): Error {
    return damagedDatabase(this.db.path, 'a note of a removed key fails its checksum')
  }
}
