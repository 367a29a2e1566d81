import { noBytes } from '../../model/bytes.js'
import { Digest, type Hash, hashFromBytes, hashToBytes, zeroHash } from '../../model/hash.js'
import type { SyncStore } from '../../store/replica/for-sync.js'
import type { Terms } from './terms.js'

/** Of all that a link shares but one collection. */
export function othersDigest(store: SyncStore, { shared }: Terms, except: string): Hash {
  return new Digest(store.digestOf(shared), store.collection(except).digest).value
}

/** The digest of nothing travels as no bytes. */
export function digestToWire(digest: Hash): Uint8Array {
  return digest === zeroHash ? noBytes : hashToBytes(digest)
}

export function digestFromWire(bytes: Uint8Array): Hash {
  return bytes.length === 0 ? zeroHash : hashFromBytes(bytes)
}
