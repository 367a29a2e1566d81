import { hasCode } from '../../model/errors.js'
import { toHex } from '../../model/hash.js'
import { compareKeys } from '../../model/key-order.js'
import { isConflict } from '../../model/merge.js'
import { Scope } from '../../model/scope.js'
import type { Store } from '../../store/store.js'
import type { CollectionState } from '../../store/tables/catalog.js'
import type { CollectionsRequest, Page } from '../public/backend.js'
import { checkPageRequest, checkPattern } from '../public/selection.js'
import type { CollectionInfo, CollectionStatus } from '../public/types.js'

const collectionsPerPage = 2048
/** Each costs a read at every status. Past this many in a collection, its count of conflicts is too high. */
const maxExpiredConflicts = 256

/** An emptied collection keeps its row, and leaves the listings. */
export function heldCollections(store: Store, pattern = '*'): CollectionState[] {
  const all = store.collections(Scope.ofPatterns([pattern]))
  return all.filter((one) => one.versions > 0 || store.damage.keysIn(one).length > 0)
}

export function pageOfCollections(store: Store, request: CollectionsRequest): Page<CollectionInfo> {
  const { pattern = '*', search = '', after, limit = Infinity } = request
  checkPattern(pattern)
  checkPageRequest({ after, limit })
  const wanted = search.toLowerCase()
  const names = heldCollections(store, pattern)
    .map(({ name }) => name)
    .filter((name) => (after === undefined || compareKeys(name, after) > 0) && name.toLowerCase().includes(wanted))
  const listed = names.sort(compareKeys).slice(0, Math.min(limit, collectionsPerPage))
  return {
    items: listed.map((name) => ({ name, ...collectionStatus(store, name) })),
    next: listed.length < names.length ? listed.at(-1) : undefined,
  }
}

export function collectionStatus(store: Store, name: string): CollectionStatus {
  const collection = store.collection(name)
  const { digest, versions, bytes } = collection
  const [keys, tombstones] = [store.history.livingKeysIn(collection), store.history.tombstonesIn(collection)]
  const [damaged, undelivered] = [store.damage.keysIn(collection).length, store.deliveries.undelivered(name)]
  const conflicts = livingConflictsIn(store, collection)
  return { keys, conflicts, digest: toHex(digest), versions, tombstones, bytes, damaged, undelivered }
}

/** The totals count a conflict until its expired side is removed, though no listing shows it any more. */
export function livingConflictsIn({ history, records }: Store, collection: CollectionState): number {
  if (collection.conflicts === 0) return 0
  const isHidden = (key: string): boolean => {
    try {
      const held = records.ofKey(collection, key)
      return isConflict(held) && !isConflict(history.living(held))
    } catch (error) {
      // A status must still be given, and tells of the damage once that is set aside.
      if (hasCode(error, 'DAMAGED')) return false
      throw error
    }
  }
  return collection.conflicts - history.contestedByExpired(collection, maxExpiredConflicts).filter(isHidden).length
}
