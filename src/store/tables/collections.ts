import { Digest, type Hash } from '../../model/hash.js'
import { prefixesOf, type Scope } from '../../model/scope.js'
import type { CollectionState } from './catalog.js'

/** The digest of fewer collections than this is quicker to add up again than to keep. */
const keepDigestFrom = 64

/** A store's collections in memory, arranged so that a question about a scope costs what that scope holds, or less. */
export class Collections {
  private readonly byName: Map<string, CollectionState>
  /** Sorted when a prefix is first asked for. All the names below one prefix are then neighbours. */
  private sortedNames: string[] | undefined
  private readonly digestsByPrefix = new Map<string, Digest>()

  constructor(byName: Map<string, CollectionState>) {
    this.byName = byName
  }

  get size(): number {
    return this.byName.size
  }

  get(name: string): CollectionState | undefined {
    return this.byName.get(name)
  }

  set(collection: CollectionState): void {
    const { name } = collection
    const before = this.byName.get(name)
    this.byName.set(name, collection)
    if (before === undefined) this.sortedNames?.splice(firstFrom(this.sortedNames, name), 0, name)
    for (const prefix of this.digestsByPrefix.size === 0 ? [] : prefixesOf(name)) {
      const digest = this.digestsByPrefix.get(prefix)
      if (before !== undefined) digest?.toggle(before.digest)
      digest?.toggle(collection.digest)
    }
  }

  *within({ names, prefixes, holes }: Scope): Generator<CollectionState> {
    for (const name of names) {
      const collection = this.byName.get(name)
      if (collection !== undefined) yield collection
    }
    for (const prefix of prefixes) {
      for (const collection of this.below(prefix)) if (!holes?.covers(collection.name)) yield collection
    }
  }

  /** Each collection hashes under a key of its own, so the XOR of their digests sums them all up. */
  digestOf({ names, prefixes, holes }: Scope): Hash {
    const sum = holes === undefined ? new Digest() : new Digest(this.digestOf(holes))
    for (const name of names) {
      const collection = this.byName.get(name)
      if (collection !== undefined) sum.toggle(collection.digest)
    }
    for (const prefix of prefixes) sum.toggle((this.digestsByPrefix.get(prefix) ?? this.addUp(prefix)).value)
    return sum.value
  }

  private addUp(prefix: string): Digest {
    const digest = new Digest()
    let count = 0
    for (const collection of this.below(prefix)) {
      digest.toggle(collection.digest)
      count++
    }
    if (count >= keepDigestFrom) this.digestsByPrefix.set(prefix, digest)
    return digest
  }

  private *below(prefix: string): Generator<CollectionState> {
    if (prefix === '') return yield* this.byName.values()
    const names = (this.sortedNames ??= [...this.byName.keys()].sort())
    for (let at = firstFrom(names, prefix); names[at]?.startsWith(prefix); at++) {
      yield this.byName.get(names[at]) as CollectionState
    }
  }
}

/** The position of the first name that is not before `start`. */
function firstFrom(sorted: readonly string[], start: string): number {
  let [low, high] = [0, sorted.length]
  while (low < high) {
    const middle = (low + high) >>> 1
    if (sorted[middle] < start) low = middle + 1
    else high = middle
  }
  return low
}
