import { failure } from '../../model/errors.js'
import { limits } from '../../model/limits.js'
import type { Meta } from '../sqlite/meta.js'
import type { PeerOrigin } from './origin.js'

const entryOf = (origin: PeerOrigin | undefined): string => `created/${origin?.peerId ?? 'here'}`

/**
 * The room for new collections, during one transaction. Nodes that were apart may each have made collections up to the
 * limit, so what peers bring has room beyond it. A confined member may bring as many as it leaves free, so it can never
 * use up the room of the others.
 */
export class Allowance {
  /** Also the id of the newest collection. */
  total: number
  private readonly meta: Meta
  private readonly charged = new Map<string, number>()

  constructor(meta: Meta, total: number) {
    this.meta = meta
    this.total = total
  }

  check(origin: PeerOrigin | undefined): void {
    const { maxCollections, maxCollectionsWithPeers } = limits
    const free = maxCollectionsWithPeers - this.total
    if (free <= 0) throw exceeded(`This node has ${this.total} collections; the limit is ${maxCollectionsWithPeers}.`)
    if (origin?.isConfined === false) return
    const made = this.madeBy(origin)
    if (origin === undefined && made >= maxCollections) {
      throw exceeded(`This node has made ${made} collections; the limit is ${maxCollections}.`)
    }
    if (origin !== undefined && made >= free) {
      throw exceeded(`The peer has brought ${made} collections, which is all of its share on this node.`)
    }
  }

  /** Returns the new collection's id. */
  charge(origin: PeerOrigin | undefined): number {
    if (origin?.isConfined !== false) this.charged.set(entryOf(origin), this.madeBy(origin) + 1)
    return ++this.total
  }

  save(): void {
    for (const [entry, made] of this.charged) this.meta.set(entry, made)
  }

  private madeBy(origin: PeerOrigin | undefined): number {
    return this.charged.get(entryOf(origin)) ?? this.meta.get<number>(entryOf(origin)) ?? 0
  }
}

function exceeded(message: string): Error {
  return failure('LIMIT_EXCEEDED', message)
}
