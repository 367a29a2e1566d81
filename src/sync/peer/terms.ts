import { malformed } from '../../model/bytes.js'
import { hasCode } from '../../model/errors.js'
import type { Scope } from '../../model/scope.js'
import { checkCollectionName } from '../../model/validation.js'

/** Additions to the wire protocol. A link uses those that both hellos list. */
export const capabilities = ['credit', 'heads'] as const
type Capability = (typeof capabilities)[number]

export const newestProtocol = 2

/** What the two grants, and the two nodes' subscriptions, allow on one link. */
export interface Terms {
  readonly peerId: string
  /** What to call the peer in a message: its name, or else its peer id. */
  readonly label: string
  readonly isDialler: boolean
  readonly protocol: number
  /** The collections whose records this node may send, and those whose records the peer may. Only writers send. */
  readonly sends: Scope
  readonly takes: Scope
  /** Those two together. If both are empty, the collections that both sides read: they can only be compared. */
  readonly shared: Scope
  /** The collections that this node only uploads to the peer, and those that the peer only uploads. Neither are shared. */
  readonly uploads: Scope
  readonly accepts: Scope
  /** The peer's writer ids, as its card lists them. */
  peerWriters(): readonly string[]
  /** Whether there is any collection that the peer may not write. */
  readonly peerIsConfined: boolean
  /** A link opened for one explicit sync: nothing happens on it unasked. */
  readonly oneOff: boolean
  /** Whether the line stays open through a minute of silence. Web proxies close it. */
  readonly mayRest: boolean
  readonly capabilities: ReadonlySet<Capability>
  /** Whether a write to the collection counts as delivered once this peer has it. */
  takesDelivery(collection: string): boolean
}

export interface Roles {
  readonly weMaySend: boolean
  readonly peerMaySend: boolean
}

/** A link's terms for one of its collections. */
export type CollectionTerms = Terms & Roles

export function rolesIn({ sends, takes }: Terms, collection: string): Roles {
  return { weMaySend: sends.covers(collection), peerMaySend: takes.covers(collection) }
}

/** A peer that names a collection outside the link's terms is breaking them, whatever else the message says. */
export function checkShared(terms: Terms, name: string, scope = terms.shared): void {
  try {
    checkCollectionName(name)
  } catch (error) {
    throw hasCode(error, 'INVALID_INPUT', 'LIMIT_EXCEEDED')
      ? malformed('a collection has an impossible name', error)
      : error
  }
  if (!scope.covers(name)) throw malformed('the peer named a collection that this link does not share')
}
