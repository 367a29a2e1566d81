// A tie is a conflict whose versions all have one value. The first release of format 1 takes it for no conflict, and
// may write to the same file before or after this one. So the `conflicts` column leaves ties out, and their count is
// saved apart, with the digest that it is true of.
import { noBytes } from '../../model/bytes.js'
import { hasCode } from '../../model/errors.js'
import { toHex } from '../../model/hash.js'
import { isTie } from '../../model/merge.js'
import type { Database } from '../sqlite/database.js'
import { Meta } from '../sqlite/meta.js'
import type { CollectionState } from './catalog.js'
import { afterAllKeys, VersionTable } from './version-table.js'

type SavedTies = readonly [digest: string, ties: number]

const entriesPerScan = 32_768
const entryOf = ({ id }: CollectionState): string => `ties/${id}`
/** Otherwise each key has a single version. */
export const mayHaveTies = ({ versions, keys }: CollectionState): boolean => versions > keys

export function saveTies(db: Database, collection: CollectionState): void {
  if (!mayHaveTies(collection)) return
  new Meta(db).set(entryOf(collection), [toHex(collection.digest), collection.ties] satisfies SavedTies)
}

/** Undefined if the collection has changed since they were counted. */
export function savedTies(db: Database, collection: CollectionState): number | undefined {
  if (!mayHaveTies(collection)) return 0
  const saved = new Meta(db).get<SavedTies>(entryOf(collection))
  return saved?.[0] === toHex(collection.digest) ? saved[1] : undefined
}

/** Scans the index, and reads only the keys that have several versions. */
export function countTies(db: Database, collection: CollectionState): number {
  const table = new VersionTable(db)
  let ties = 0
  try {
    for (let from: Uint8Array = noBytes; from !== afterAllKeys;) {
      const { keys, next } = table.contestedKeys(collection, from, afterAllKeys, entriesPerScan)
      for (const places of table.placesOfKeys(collection, keys).values()) {
        if (isTie(table.load(collection, places).good)) ties++
      }
      from = next
    }
  } catch (error) {
    // A damaged store must still open. Its repair counts everything again.
    if (!hasCode(error, 'DAMAGED')) throw error
  }
  return ties
}
