import { malformed } from '../../model/bytes.js'
import { hasCode } from '../../model/errors.js'
import { checkCollectionName } from '../../model/validation.js'

/** Additions to the wire protocol. A link uses those that both hellos list. */
export const capabilities = ['credit', 'heads'] as const
type Capability = (typeof capabilities)[number]

/** What the two grants, and the two nodes' subscriptions, allow on one link. */
export interface Terms {
  readonly peerId: string
  readonly isDialler: boolean
  /** Only writers send records. */
  readonly weMaySend: boolean
  readonly peerMaySend: boolean
  /** A link opened for one explicit sync: nothing happens on it unasked. */
  readonly oneOff: boolean
  readonly capabilities: ReadonlySet<Capability>
  readonly sharesNothing: boolean
  shares(collection: string): boolean
  /** Whether a write to the collection counts as delivered once this peer has it. */
  takesDelivery(collection: string): boolean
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
