import type { Database } from '../sqlite/database.js'
import type { CollectionState } from './catalog.js'
import { indexIsSoundAt, indexIsSoundBelow } from './key-index.js'
import { firstLoad, inLoads, type Place, type RowNumber } from './places.js'
import { afterAllKeys, DamagedRecordError, keyAfter, type Stored, VersionTable } from './version-table.js'

export interface KeyRange {
  readonly from: Uint8Array
  readonly before: Uint8Array
}

export interface KeyPage {
  /** All the versions of each key, in key order. */
  readonly groups: Stored[][]
  /** What is left of the range, unless this page reached its end. */
  readonly rest: KeyRange | undefined
}

export const allKeys: KeyRange = { from: Buffer.alloc(0), before: afterAllKeys }
export const rowsPerPage = 2048

export function rangeOf(prefix: string, afterKey?: string): KeyRange {
  const start = Buffer.from(prefix)
  const resumed = afterKey === undefined ? start : keyAfter(afterKey)
  return { from: Buffer.compare(resumed, start) > 0 ? resumed : start, before: Buffer.concat([start, afterAllKeys]) }
}

/** The part of a range that is also within these bounds. */
export function narrowed(range: KeyRange, { from = range.from, before = range.before }: Partial<KeyRange>): KeyRange {
  return {
    from: Buffer.compare(from, range.from) > 0 ? from : range.from,
    before: Buffer.compare(before, range.before) < 0 ? before : range.before,
  }
}

/** Reads whole, checked versions in bounded amounts. A damaged one is reported and never returned. */
export class Records {
  private readonly db: Database
  private readonly table: VersionTable
  private readonly onDamage: (collection: CollectionState) => void

  constructor(db: Database, onDamage: (collection: CollectionState) => void) {
    this.db = db
    this.table = new VersionTable(db)
    this.onDamage = onDamage
  }

  ofKey(collection: CollectionState, key: string): Stored[] {
    return this.db.snapshot(() => this.load(collection, this.table.placesOfKeys(collection, [key]).get(0) ?? []))
  }

  placesOfKeys(collection: CollectionState, keys: readonly string[]): Map<number, Place[]> {
    return this.table.placesOfKeys(collection, keys)
  }

  /** The versions that are still in these rows. Each step reads afresh, so the caller may wait between steps. */
  *inRows(collection: CollectionState, rows: ArrayLike<RowNumber>): Generator<Stored[]> {
    for (let start = 0; start < rows.length; start += rowsPerPage) {
      const page = Array.from({ length: Math.min(rowsPerPage, rows.length - start) }, (_, i) => rows[start + i])
      for (const run of inLoads(this.table.placesOfRows(page), (place) => place.bytes)) yield this.load(collection, run)
    }
  }

  page(collection: CollectionState, range: KeyRange, maxRows = rowsPerPage): KeyPage {
    return this.db.snapshot(() => {
      const places = this.table.placesInRange(collection, range.from, range.before, maxRows)
      const fitting = firstLoad(places)
      const groups = groupByKey(this.load(collection, fitting))
      if (fitting.length === places.length && places.length < maxRows) return { groups, rest: undefined }
      // The cut may have fallen among the versions of the last key.
      const lastKey = groups[groups.length - 1][0].version.key
      if (groups.length > 1) {
        groups.pop()
        return { groups, rest: { from: Buffer.from(lastKey), before: range.before } }
      }
      return { groups: [this.ofKey(collection, lastKey)], rest: { from: keyAfter(lastKey), before: range.before } }
    })
  }

  /** As `page`, from the range's highest key down. */
  lastPage(collection: CollectionState, range: KeyRange, maxRows = rowsPerPage): KeyPage {
    return this.db.snapshot(() => {
      const places = this.table.lastPlacesInRange(collection, range.from, range.before, maxRows)
      const fitting = firstLoad(places)
      const groups = groupByKey(this.load(collection, fitting))
      if (fitting.length === places.length && places.length < maxRows) return { groups, rest: undefined }
      // The cut may have fallen among the versions of the lowest key.
      const lowestKey = groups[groups.length - 1][0].version.key
      if (groups.length > 1) return { groups: groups.slice(0, -1), rest: { ...range, before: keyAfter(lowestKey) } }
      return { groups: [this.ofKey(collection, lowestKey)], rest: { ...range, before: Buffer.from(lowestKey) } }
    })
  }

  /** The next versions in the order of their writing, and the row to go on from. */
  afterRow(collection: CollectionState, row: number): { versions: Stored[]; reached: number } {
    return this.db.snapshot(() => {
      const { places, reached } = this.table.placesAfterRow(collection, row, rowsPerPage)
      const fitting = firstLoad(places)
      const versions = this.load(collection, fitting)
      return { versions, reached: fitting.length < places.length ? fitting[fitting.length - 1].row : reached }
    })
  }

  idsFrom(...args: Parameters<VersionTable['idsFrom']>): ReturnType<VersionTable['idsFrom']> {
    return this.table.idsFrom(...args)
  }

  idsInRows(...args: Parameters<VersionTable['idsInRows']>): ReturnType<VersionTable['idsInRows']> {
    return this.table.idsInRows(...args)
  }

  contestedKeys(...args: Parameters<VersionTable['contestedKeys']>): ReturnType<VersionTable['contestedKeys']> {
    return this.table.contestedKeys(...args)
  }

  indexIsSoundAt(collection: CollectionState, key: Uint8Array, count: number): boolean {
    return indexIsSoundAt(this.db, collection, key, count)
  }

  indexIsSoundBelow(collection: CollectionState, key: Uint8Array, count: number): boolean {
    return indexIsSoundBelow(this.db, collection, key, count)
  }

  load(collection: CollectionState, places: readonly Place[]): Stored[] {
    const { good, damagedRows } = this.table.load(collection, places)
    if (damagedRows.length > 0) this.reportDamage(collection)
    return good
  }

  reportDamage(collection: CollectionState): never {
    this.onDamage(collection)
    throw new DamagedRecordError(collection.name)
  }
}

/** Groups neighbours that share a key. */
export function groupByKey<T extends { version: { key: string } }>(sorted: readonly T[]): T[][] {
  const groups: T[][] = []
  let group: T[] | undefined
  for (const one of sorted) {
    if (group?.[0].version.key === one.version.key) group.push(one)
    else groups.push((group = [one]))
  }
  return groups
}
