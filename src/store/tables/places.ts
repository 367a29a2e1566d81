import type { Branded } from '../../model/brand.js'

/** A version's sequence number: unique in the store, rising with every write, and never used again. */
export type RowNumber = Branded<number, 'row'>

/** Where a version is, found without reading its value, so that reads can be bounded in bytes. */
export interface Place {
  readonly row: RowNumber
  readonly bytes: number
}

const maxLoadBytes = 1024 * 1024

/** Splits a list into runs that each fit one read: about a megabyte, or a single larger item. */
export function* inLoads<T>(items: Iterable<T>, bytesOf: (item: T) => number, maxBytes = maxLoadBytes): Generator<T[]> {
  let run: T[] = []
  let bytes = 0
  for (const item of items) {
    if (run.length > 0 && bytes + bytesOf(item) > maxBytes) {
      yield run
      run = []
      bytes = 0
    }
    run.push(item)
    bytes += bytesOf(item)
  }
  if (run.length > 0) yield run
}

export function firstLoad(places: readonly Place[]): Place[] {
  return (inLoads(places, (place) => place.bytes).next().value as Place[] | undefined) ?? []
}
