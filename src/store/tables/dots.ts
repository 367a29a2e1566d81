import type { WriterId } from '../../model/clock.js'
import { toHex } from '../../model/hash.js'
import { baselineWriter } from '../../model/ledger.js'
import { timeOf, type Version } from '../../model/version.js'
import type { Database } from '../sqlite/database.js'
import type { RowNumber } from './places.js'

export const DotKind = { tombstone: 0, value: 1 } as const
export type DotKind = (typeof DotKind)[keyof typeof DotKind]

/** The dots of one kind that one writer has in one collection. */
export interface DotRun {
  readonly collection: number
  readonly kind: DotKind
  readonly writer: WriterId
}

type Dotted = { readonly version: Version; readonly row: RowNumber }

const inRun = 'collection = ?1 AND kind = ?2 AND writer = ?3'
const listed = 'value ->> 0, unhex(value ->> 1), value ->> 2, value ->> 3'

/**
 * The versions that go when they are old, in the order of their writing, each with the time of its arrival on the steady
 * clock. What is due is then the start of a run, so finding it costs what it holds.
 */
export class Dots {
  private readonly db: Database

  constructor(db: Database) {
    this.db = db
  }

  add(collection: number, versions: readonly Dotted[], bornMs: number): void {
    if (versions.length === 0) return
    const sql = `INSERT OR IGNORE INTO dots SELECT ?1, ${listed}, ?3 FROM json_each(?2)`
    this.db.run(sql, collection, asJson(versions), bornMs)
  }

  remove(collection: number, versions: readonly Dotted[]): void {
    if (versions.length === 0) return
    const sql = `DELETE FROM dots WHERE (collection, kind, writer, time, seq) IN (SELECT ?1, ${listed} FROM json_each(?2))`
    this.db.run(sql, collection, asJson(versions))
  }

  /** Returns whether there may be more. */
  removeSomeValues(collection: number, most: number): boolean {
    const some = `SELECT collection, kind, writer, time, seq FROM dots WHERE collection = ?1 AND kind = ${DotKind.value}`
    this.db.run(`DELETE FROM dots WHERE (collection, kind, writer, time, seq) IN (${some} LIMIT ?2)`, collection, most)
    return this.db.row(`${some} LIMIT 1`, collection) !== undefined
  }

  anyIn(collection: number, kind: DotKind): boolean {
    return this.db.row('SELECT 1 FROM dots WHERE collection = ? AND kind = ? LIMIT 1', collection, kind) !== undefined
  }

  countTombstones(collection: number): number {
    const sql = `SELECT count(*) FROM dots WHERE collection = ? AND kind = ${DotKind.tombstone}`
    return this.db.aggregate<[number]>(sql, collection)[0]
  }

  runsOf(collection: number, kind: DotKind): DotRun[] {
    const sql = 'SELECT writer FROM dots WHERE collection = ? AND kind = ? AND writer > ? ORDER BY writer LIMIT 1'
    const runs: DotRun[] = []
    for (let last: Buffer | undefined = Buffer.alloc(0); ;) {
      last = this.db.row<[Buffer]>(sql, collection, kind, last)?.[0]
      if (!Buffer.isBuffer(last)) return runs
      runs.push({ collection, kind, writer: last.toString('latin1') as WriterId })
    }
  }

  /** The first of the run that arrived after `bornMs`. */
  firstYoungerThan(run: DotRun, bornMs: number): { time: number; bornMs: number } | undefined {
    const sql = `SELECT time, born FROM dots WHERE ${inRun} AND born > ?4 ORDER BY time, seq LIMIT 1`
    const found = this.db.row<[number, number]>(sql, ...parametersOf(run), bornMs)
    return found && { time: found[0], bornMs: found[1] }
  }

  /** The rows up to a time. Each step reads afresh. */
  *rowsThrough(run: DotRun, time: number, perPage: number): Generator<RowNumber[]> {
    const sql = `SELECT json_group_array(json_array(time, seq)) FROM (
      SELECT time, seq FROM dots WHERE ${inRun} AND (time, seq) > (?4, ?5) AND time <= ?6 ORDER BY time, seq LIMIT ?7)`
    for (let last: readonly number[] = [0, 0]; ;) {
      const page = this.db.json<[number, RowNumber][]>(sql, ...parametersOf(run), ...last, time, perPage)
      if (page.length > 0) yield page.map(([, row]) => row)
      if (page.length < perPage) return
      last = page[page.length - 1]
    }
  }
}

function parametersOf({ collection, kind, writer }: DotRun): [number, number, Buffer] {
  return [collection, kind, Buffer.from(writer, 'latin1')]
}

function asJson(versions: readonly Dotted[]): string {
  const hexOf = new Map<WriterId, string>()
  return JSON.stringify(
    versions.map(({ version, row }) => {
      const writer = version.author ?? baselineWriter
      if (!hexOf.has(writer)) hexOf.set(writer, toHex(writer))
      return [version.value === null ? DotKind.tombstone : DotKind.value, hexOf.get(writer), timeOf(version) || 1, row]
    }),
  )
}
