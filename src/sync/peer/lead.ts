import { Digest, type Hash, zeroHash } from '../../model/hash.js'
import type { SyncStore } from '../../store/replica/for-sync.js'
import type { Commit } from '../../store/store.js'

interface Ahead {
  /** The writer's digest, as it is if it has changed only by what it pushed here. */
  writer: Digest
  /** This node's digest XOR the writer's, which stays the same while both take the same changes. */
  offset: Hash
}

/**
 * The collections in which a reader holds versions that one writer lacks. It may not send them, so their digests go on
 * differing. This tells that difference from a new one, by predicting the writer's digest in two ways. Each is an XOR
 * of versions that the reader holds or has superseded, so a match proves that the writer has nothing new for it.
 */
export class Lead {
  private readonly store: SyncStore
  private readonly ahead = new Map<string, Ahead>()
  /** The writer's digest of each collection that is being exchanged. */
  private readonly exchanging = new Map<string, Digest>()

  constructor(store: SyncStore) {
    this.store = store
  }

  get collections(): string[] {
    return [...this.ahead.keys()]
  }

  begin(collection: string, writerDigest: Hash): void {
    this.exchanging.set(collection, new Digest(writerDigest))
  }

  /** The exchange has confirmed that this node lacks nothing of the writer's view. */
  confirm(collection: string, isAhead: boolean): void {
    const writer = this.exchanging.get(collection)
    if (writer === undefined) return
    const offset = this.xorOwn(collection, writer.value)
    if (isAhead && offset !== zeroHash) this.ahead.set(collection, { writer, offset })
    else this.ahead.delete(collection)
  }

  end(collection: string): void {
    this.exchanging.delete(collection)
  }

  /** A commit of versions that this writer pushed. It made the same change, unless the key differed between the two. */
  notePush({ collection, added, removed }: Commit): void {
    for (const writer of [this.exchanging.get(collection), this.ahead.get(collection)?.writer]) {
      for (const { hash } of [...added, ...removed]) writer?.toggle(hash)
    }
  }

  drop(collection: string): void {
    this.ahead.delete(collection)
  }

  forget(isForgotten: (collection: string) => boolean): void {
    for (const collection of this.ahead.keys()) if (isForgotten(collection)) this.ahead.delete(collection)
  }

  /** Whether the lead accounts for the XOR of both sides' digests. The prediction that matches corrects the other. */
  explains(difference: Hash): boolean {
    const entries = [...this.ahead]
    const byPushes = entries.map(([collection, { writer }]) => this.xorOwn(collection, writer.value))
    const offsets = [byPushes, entries.map(([, { offset }]) => offset)].find(
      (predicted) => new Digest(...predicted).value === difference,
    )
    if (offsets === undefined) return false
    entries.forEach(([collection], i) => {
      if (offsets[i] === zeroHash) this.ahead.delete(collection)
      else this.ahead.set(collection, { offset: offsets[i], writer: new Digest(this.xorOwn(collection, offsets[i])) })
    })
    return true
  }

  private xorOwn(collection: string, hash: Hash): Hash {
    return new Digest(this.store.collection(collection).digest, hash).value
  }
}
