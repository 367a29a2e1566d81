import type { Database } from '../sqlite/database.js'
import { refill } from '../sqlite/refill.js'
import { DotKind } from './dots.js'
import type { RowNumber } from './places.js'

/** A value's lifetime on the steady clock: when it arrived, and how much was left of it then. */
export interface Deadline {
  readonly row: RowNumber
  readonly bornMs: number
  readonly lifeMs: number
}

/** The sum is stored too. A row in which it does not hold is damaged, and ends no value's life. */
const addsUp = `typeof(d.born) = 'integer' AND typeof(d.life) = 'integer' AND d.due = d.born + d.life`
/** Nor does one that differs from its entry in the index, which is the only check of whose deadline it is. */
const isSound = `${addsUp} AND (i.seq, i.collection, i.told, i.due) = (d.seq, d.collection, d.told, d.due)`
const [table, index] = ['deadlines d NOT INDEXED', 'deadlines i INDEXED BY deadlines_in_order']
const soundByRow = `FROM ${table} CROSS JOIN ${index} WHERE ${isSound}`
const soundInOrder = `SELECT d.* FROM ${index} CROSS JOIN ${table} WHERE ${isSound}`
const asList = 'SELECT json_group_array(json_array(seq, born, life)) FROM'

/** When the values that have a lifetime expire here. `told` says that watchers have been told so. */
export class Deadlines {
  private readonly db: Database

  constructor(db: Database) {
    this.db = db
  }

  add(collection: number, deadlines: readonly Deadline[]): void {
    if (deadlines.length === 0) return
    this.db.run(
      `INSERT OR REPLACE INTO deadlines
       SELECT value ->> 0, ?1, 0, (value ->> 1) + (value ->> 2), value ->> 1, value ->> 2 FROM json_each(?2)`,
      collection,
      JSON.stringify(deadlines.map(({ row, bornMs, lifeMs }) => [row, bornMs, lifeMs])),
    )
  }

  remove(rows: readonly RowNumber[]): void {
    if (rows.length === 0) return
    this.db.run('DELETE FROM deadlines WHERE seq IN (SELECT value FROM json_each(?))', JSON.stringify(rows))
  }

  of(row: RowNumber): Deadline | undefined {
    return this.one(`${soundByRow} AND d.seq = ?`, row)
  }

  /** For a salvage, where the index cannot be read. */
  withoutIndex(row: RowNumber): Deadline | undefined {
    return this.one(`FROM ${table} WHERE ${addsUp} AND d.seq = ?`, row)
  }

  anyIn(collection: number): boolean {
    return this.db.row('SELECT 1 FROM deadlines WHERE collection = ? LIMIT 1', collection) !== undefined
  }

  /** The first of those that watchers have not been told of. */
  nextUntold(collection: number, most: number): Deadline[] {
    const sql = `${asList} (${soundInOrder} AND i.collection = ? AND i.told = 0 ORDER BY i.due LIMIT ?)`
    return this.list(sql, collection, most)
  }

  markTold(rows: readonly RowNumber[]): void {
    this.db.run('UPDATE deadlines SET told = 1 WHERE seq IN (SELECT value FROM json_each(?))', JSON.stringify(rows))
  }

  /** Each step reads afresh. */
  *told(collection: number, perPage: number): Generator<Deadline[]> {
    const sql = `${asList} (${soundInOrder} AND i.collection = ? AND i.told = 1 AND (i.due, i.seq) > (?, ?)
      ORDER BY i.due, i.seq LIMIT ?)`
    for (let last = [Number.MIN_SAFE_INTEGER, 0]; ;) {
      const page = this.list(sql, collection, ...last, perPage)
      if (page.length > 0) yield page
      if (page.length < perPage) return
      const { bornMs, lifeMs, row } = page[page.length - 1]
      last = [bornMs + lifeMs, row]
    }
  }

  /** The keys that have values, all of which have expired by then. */
  countExpiredKeys(collection: number, nowMs: number): number {
    const sql = `SELECT count(DISTINCT v.key) FROM deadlines d CROSS JOIN versions v ON v.seq = d.seq
      WHERE d.collection = ?1 AND d.told IN (0, 1) AND d.due <= ?2 AND NOT EXISTS (
        SELECT 1 FROM versions o WHERE o.collection = ?1 AND o.key = v.key AND o.seq != v.seq
        AND NOT EXISTS (SELECT 1 FROM deadlines WHERE seq = o.seq AND due <= ?2)
        AND o.seq NOT IN (SELECT seq FROM dots WHERE collection = ?1 AND kind = ${DotKind.tombstone}))`
    return this.db.aggregate<[number]>(sql, collection, nowMs)[0]
  }

  areSound(): boolean {
    const counts = this.db.aggregate<number[]>(
      `SELECT (SELECT count(*) ${soundByRow}), (SELECT count(life) FROM ${table}), (SELECT count(due) FROM ${index})`,
    )
    return counts.every((count) => count === counts[0])
  }

  /** Within a transaction. Their values are left without a deadline. */
  removeFaulty(): void {
    refill(this.db, 'deadlines', `SELECT d.* ${soundByRow}`)
  }

  private one(source: string, row: RowNumber): Deadline | undefined {
    const found = this.db.row<[number, number]>(`SELECT d.born, d.life ${source}`, row)
    return found && { row, bornMs: found[0], lifeMs: found[1] }
  }

  private list(sql: string, ...parameters: number[]): Deadline[] {
    const rows = this.db.json<[RowNumber, number, number][]>(sql, ...parameters)
    return rows.map(([row, bornMs, lifeMs]) => ({ row, bornMs, lifeMs }))
  }
}
