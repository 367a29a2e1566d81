import { malformed, noBytes } from '../../../model/bytes.js'
import { hasCode } from '../../../model/errors.js'
import { Digest, type Hash, hashFromBytes, hashToBytes, zeroHash } from '../../../model/hash.js'
import { limits } from '../../../model/limits.js'
import { checkCollectionName } from '../../../model/validation.js'
import type { Collection } from '../../../store/tables/catalog.js'
import type { Store } from '../../../store/store.js'
import type { Terms } from '../../peer/terms.js'
import type { Summary } from '../../wire/messages.generated.js'
import type { Side } from './plan.js'

export function sharedCollections(store: Store, terms: Terms, except?: string): Collection[] {
  return store.collections().filter(({ name }) => name !== except && terms.shares(name))
}

/** Each collection hashes under a key of its own, so the XOR of their digests sums them all up. */
export function combinedDigest(collections: readonly Collection[]): Hash {
  const digest = new Digest()
  for (const collection of collections) digest.toggle(collection.digest)
  return digest.value
}

/** The digest of nothing travels as no bytes. */
export function digestToWire(digest: Hash): Uint8Array {
  return digest === zeroHash ? noBytes : hashToBytes(digest)
}

export function digestFromWire(bytes: Uint8Array): Hash {
  return bytes.length === 0 ? zeroHash : hashFromBytes(bytes)
}

export function sideOf({ versions, bytes }: Collection): Side {
  return { count: versions, meanBytes: Math.ceil(bytes / Math.max(1, versions)) }
}

/** The peer's count sizes this side's own work, such as the number of a filter's segments. */
export function checkCount(count: number): void {
  if (count > limits.maxVersionsPerCollection) throw malformed('the peer claims an impossible count of versions')
}

/** A peer that names a collection outside the link's terms is breaking them, whatever else the message says. */
export function checkShared(terms: Terms, name: string): void {
  try {
    checkCollectionName(name)
  } catch (error) {
    throw hasCode(error, 'INVALID_INPUT', 'LIMIT_EXCEEDED')
      ? malformed('a collection has an impossible name', error)
      : error
  }
  if (!terms.shares(name)) throw malformed('the peer named a collection that this link does not share')
}

/** The other shared collections whose digests differ from those that the responder listed. */
export function differingOthers(store: Store, terms: Terms, except: string, summary: Summary): string[] {
  if (!summary.othersDiffer) return []
  const theirs = new Map<string, Hash>()
  for (const { collection, digest } of summary.others) {
    checkShared(terms, collection)
    theirs.set(collection, digestFromWire(digest))
  }
  const names = new Set([...theirs.keys(), ...sharedCollections(store, terms, except).map(({ name }) => name)])
  return [...names].filter((name) => store.collection(name).digest !== (theirs.get(name) ?? zeroHash))
}
