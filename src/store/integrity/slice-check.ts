import type { Database } from '../sqlite/database.js'
import type { CollectionState } from '../tables/catalog.js'
import { inLoads, type Place, type RowNumber } from '../tables/places.js'
import { VersionTable } from '../tables/version-table.js'

export interface CheckedSlice {
  readonly lastRow: number
  readonly bytes: number
  /** False if a row is missing from the index, or is of no collection. */
  readonly isIndexed: boolean
  /** The collections in which a record fails its hash. */
  readonly damaged: readonly string[]
}

/** A few milliseconds of work, unless a single record is larger. */
export const sliceLimits = { rows: 256, bytes: 256 * 1024 } as const

/** Checks the next rows of the file, whichever collections they are of. Undefined at its end. No sound row is above `highestRow`. */
export function checkSlice(
  db: Database,
  afterRow: number,
  highestRow: number,
  collectionOf: (id: number) => CollectionState | undefined,
): CheckedSlice | undefined {
  const sql = `SELECT json_group_array(json_array(seq, CAST(collection AS INTEGER), bytes)) FROM (
    SELECT seq, collection, octet_length(body) AS bytes FROM versions NOT INDEXED
    WHERE seq > ? ORDER BY seq LIMIT ?)`
  const next = db.json<[RowNumber, number, number | null][]>(sql, afterRow, sliceLimits.rows)
  const places = next.map(([row, id, bytes]) => ({ row, id, bytes: bytes ?? 0 }))
  const [slice] = inLoads(places, (place) => place.bytes, sliceLimits.bytes)
  if (slice === undefined) return undefined
  const byCollection = new Map<number, Place[]>()
  for (const place of slice)
    if (byCollection.get(place.id)?.push(place) === undefined) byCollection.set(place.id, [place])
  const table = new VersionTable(db)
  const rows = slice.map(({ row }) => row)
  const damaged = [...byCollection].flatMap(([id, own]) => {
    const collection = collectionOf(id)
    return collection !== undefined && table.load(collection, own).good.length < own.length ? collection.name : []
  })
  return {
    // A damaged number must not lead the check backwards, or to the end.
    lastRow: Math.max(afterRow + 1, rows.findLast((row) => row <= highestRow) ?? 0),
    bytes: slice.reduce((sum, { bytes }) => sum + bytes, 0),
    isIndexed: table.areIndexed(rows) && [...byCollection.keys()].every((id) => collectionOf(id) !== undefined),
    damaged,
  }
}
