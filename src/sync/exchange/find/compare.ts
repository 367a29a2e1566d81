import { malformed } from '../../../model/bytes.js'
import { type Hash, zeroHash } from '../../../model/hash.js'
import { limits } from '../../../model/limits.js'
import type { SyncStore } from '../../../store/replica/for-sync.js'
import type { CollectionState } from '../../../store/tables/catalog.js'
import { digestFromWire } from '../../peer/digests.js'
import { checkShared, type Terms } from '../../peer/terms.js'
import type { Summary } from '../../wire/messages.generated.js'
import type { Side } from './plan.js'

/** A listing of more costs more than a survey does. */
const maxListed = 16

export function sideOf({ versions, bytes }: CollectionState): Side {
  return { count: versions, meanBytes: Math.ceil(bytes / Math.max(1, versions)) }
}

/** The peer's count sizes this side's own work, such as the number of a filter's segments. */
export function checkCount(count: number): void {
  if (count > limits.maxVersionsPerCollection) throw malformed('the peer claims an impossible count of versions')
}

/** The shared collections, if they are few enough to be listed with their digests. Protocol 1 has no other way. */
export function listable(store: SyncStore, { shared, protocol }: Terms): CollectionState[] | undefined {
  const most = protocol === 1 ? Infinity : maxListed
  const collections = store.collections(shared, most + 1)
  return collections.length <= most ? collections : undefined
}

/** The other shared collections whose digests differ from those that the responder listed. */
export function differingOthers(store: SyncStore, terms: Terms, except: string, summary: Summary): string[] {
  if (!summary.othersDiffer) return []
  const theirs = new Map<string, Hash>()
  for (const { collection, digest } of summary.others) {
    checkShared(terms, collection)
    theirs.set(collection, digestFromWire(digest))
  }
  const names = new Set([...theirs.keys(), ...store.collections(terms.shared).map(({ name }) => name)])
  names.delete(except)
  return [...names].filter((name) => store.collection(name).digest !== (theirs.get(name) ?? zeroHash))
}
