import { failure } from '../../model/errors.js'
import { limits } from '../../model/limits.js'
import type { Meta } from '../sqlite/meta.js'
import type { PeerOrigin } from './origin.js'

const entryOf = (origin: PeerOrigin | undefined): string => `created/${origin?.peerId ?? 'here'}`

/**
 * Nodes that were apart may each have made collections up to the limit, so what peers bring has room beyond it. A
 * confined member may bring as many as it leaves free, so it can never use up the room of the others.
 */
export function checkAllowance(meta: Meta, total: number, origin: PeerOrigin | undefined): void {
  const { maxCollections, maxCollectionsWithPeers } = limits
  const free = maxCollectionsWithPeers - total
  if (free <= 0) throw exceeded(`This node has ${total} collections; the limit is ${maxCollectionsWithPeers}.`)
  if (origin?.isConfined === false) return
  const made = meta.get<number>(entryOf(origin)) ?? 0
  if (origin === undefined && made >= maxCollections) {
    throw exceeded(`This node has made ${made} collections; the limit is ${maxCollections}.`)
  }
  if (origin !== undefined && made >= free) {
    throw exceeded(`The peer has brought ${made} collections, which is all of its share on this node.`)
  }
}

/** Within the commit that makes the collection. */
export function chargeAllowance(meta: Meta, origin: PeerOrigin | undefined): void {
  if (origin?.isConfined !== false) meta.set(entryOf(origin), (meta.get<number>(entryOf(origin)) ?? 0) + 1)
}

function exceeded(message: string): Error {
  return failure('LIMIT_EXCEEDED', message)
}
