import type { WriterId } from '../../model/clock.js'
import { toHex } from '../../model/hash.js'
import { baselineWriter } from '../../model/ledger.js'
import { timeOf, type Version } from '../../model/version.js'
import type { Database } from '../sqlite/database.js'
import { refill } from '../sqlite/refill.js'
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

/**
 * One wrong number could have young values taken for old on every node, so the fraction of `born` is a check of the
 * row. It is a sum modulo a prime, which any flipped bit changes. A clock that is set back writes times without one.
 */
const checkOf = (...numbers: string[]): string => `(1 + (${numbers.join(' + ')}) % 1021) / 1024.0`
const wholeBorn = 'CAST(born AS INTEGER)'
const isSound = `typeof(time) = 'integer' AND typeof(seq) = 'integer' AND born BETWEEN 0 AND ${2 ** 42} AND
  (typeof(born) = 'integer' OR born - ${wholeBorn} = ${checkOf('collection', 'kind', 'time', 'seq', wholeBorn)})`
/** A version's body names its writer. */
const isFaulty = `(${isSound} AND ${wholeBorn} <= ?1 AND typeof(writer) = 'blob' AND (writer = x'${toHex(baselineWriter)}' OR
  NOT EXISTS (SELECT 1 FROM versions v WHERE v.seq = dots.seq AND instr(v.body, writer) = 0))) IS NOT TRUE`
/** A damaged dot is passed over, which only keeps its version longer. A search alone would let one of another run in. */
const inRun = `collection = ?1 AND kind = ?2 AND writer = ?3 AND +writer = ?3 AND ${isSound}`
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
    const check = checkOf('CAST(?1 + ?3 AS INTEGER)', '(value ->> 0)', '(value ->> 2)', '(value ->> 3)')
    const sql = `INSERT OR IGNORE INTO dots SELECT ?1, ${listed}, ?3 + ${check} FROM json_each(?2)`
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
    const sql = `SELECT writer FROM dots WHERE collection = ?1 AND kind = ?2 AND writer > ?3
      AND typeof(writer) = 'blob' AND +writer > ?3 ORDER BY writer LIMIT 1`
    const runs: DotRun[] = []
    for (let last: Buffer | undefined = Buffer.alloc(0); ;) {
      last = this.db.row<[Buffer]>(sql, collection, kind, last)?.[0]
      if (!Buffer.isBuffer(last)) return runs
      runs.push({ collection, kind, writer: last.toString('latin1') as WriterId })
    }
  }

  /** The first of the run that arrived after `bornMs`. */
  firstYoungerThan(run: DotRun, bornMs: number): { time: number; bornMs: number } | undefined {
    const sql = `SELECT time, ${wholeBorn} FROM dots WHERE ${inRun} AND ${wholeBorn} > ?4 ORDER BY time, seq LIMIT 1`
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

  /** The collections that damaged dots may be of. No sound one is from after `latestMs`. */
  collectionsWithFaults(latestMs: number): number[] {
    const sql = `SELECT json_group_array(json_array(CAST(collection AS INTEGER),
      (SELECT CAST(v.collection AS INTEGER) FROM versions v WHERE v.seq = dots.seq))) FROM dots WHERE ${isFaulty}`
    return [...new Set(this.db.json<(number | null)[][]>(sql, latestMs).flat())].map((id) => id ?? 0)
  }

  /** Within a transaction. A survey of their collections lists the versions again. */
  removeFaulty(latestMs: number): void {
    refill(this.db, 'dots', `SELECT * FROM dots WHERE NOT (${isFaulty})`, latestMs)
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
