import { noBytes } from '../../model/bytes.js'
import { Digest, type Hash, hashFromBytes, hashToBytes, zeroHash } from '../../model/hash.js'
import type { SyncStore } from '../../store/replica/for-sync.js'
import type { CollectionState } from '../../store/tables/catalog.js'
import type { Terms } from './terms.js'

export function sharedCollections(store: SyncStore, terms: Terms, except?: string): CollectionState[] {
  return store.collections().filter(({ name }) => name !== except && terms.shares(name))
}

/** Each collection hashes under a key of its own, so the XOR of their digests sums them all up. */
export function combinedDigest(collections: readonly CollectionState[]): Hash {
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
