import { AccessError, hasCode } from '../../model/errors.js'
import type { Draft } from '../../sync/wire/frames.js'

/** Why a link ends, as it goes on the wire. */
export const Reason = {
  closing: 0,
  notAMember: 1,
  revoked: 2,
  unsupportedProtocol: 3,
  duplicateIdentity: 4,
  alreadyLinked: 5,
  full: 6,
  paused: 7,
  misbehaved: 8,
  backingOff: 9,
  rotating: 10,
} as const

const whenRefused: Record<number, string> = {
  [Reason.closing]: 'The peer closed the link.',
  [Reason.notAMember]:
    'The peer does not know this node as a member of its cluster. Get a ticket, and run "peelsync join".',
  [Reason.revoked]: "This node's membership has been revoked. It needs a new ticket from an admin.",
  [Reason.unsupportedProtocol]: 'The peer speaks no wire protocol version that this node does. Upgrade the older one.',
  [Reason.duplicateIdentity]:
    'Another running node has this identity, so this folder or disk is a copy. Run "peelsync reset-identity" on the copy.',
  [Reason.alreadyLinked]: 'The peer has a link to this node already.',
  [Reason.full]: 'The peer has no room for another link.',
  [Reason.paused]: 'The peer is paused. Run "peelsync resume" on it.',
  [Reason.misbehaved]: 'The peer closed the link over data that it could not accept.',
  [Reason.backingOff]: 'The peer takes no link from this node for a while, after data that it could not accept.',
  [Reason.rotating]: 'The peer closed the link to try another neighbour.',
}

const whenRefusing: Record<number, string> = {
  [Reason.closing]: 'This node closed the link.',
  [Reason.notAMember]: 'The peer is not a member of this cluster.',
  [Reason.revoked]: "The peer's membership has been revoked.",
  [Reason.unsupportedProtocol]: whenRefused[Reason.unsupportedProtocol],
  [Reason.duplicateIdentity]: 'Two running nodes have this identity. Run "peelsync reset-identity" on the copy.',
  [Reason.alreadyLinked]: 'This node has a link to the peer already.',
  [Reason.full]: 'This node has no room for another link.',
  [Reason.paused]: 'This node is paused. Run "peelsync resume".',
  [Reason.backingOff]: 'The peer sent data that cannot be accepted, and is kept out for a while.',
  [Reason.rotating]: 'This node closed the link to try another neighbour.',
}

/** A link that one side ended on purpose, saying why. */
export class Goodbye extends AccessError {
  readonly reason: number
  readonly fromPeer: boolean
  /** The revocation, so that the revoked node need not take a peer's word for it. */
  readonly notice: Uint8Array | undefined
  /** The grant of the admin that signed the peer's, of which the peer may not have heard. */
  readonly issuerGrant: Uint8Array | undefined

  constructor(reason: number, side: 'ours' | 'theirs', notice?: Uint8Array, issuerGrant?: Uint8Array) {
    const messages = side === 'theirs' ? whenRefused : whenRefusing
    super(
      'REFUSED',
      messages[reason] ?? `The peer closed the link, for a reason (${reason}) that only a newer release knows.`,
    )
    this.reason = reason
    this.fromPeer = side === 'theirs'
    this.notice = notice
    this.issuerGrant = issuerGrant
  }

  /** An ordinary end of a link, which says nothing against either side. */
  get isRoutine(): boolean {
    return this.reason === Reason.closing || this.isReshuffle
  }

  /** The two nodes are as they were, and only their links have changed. */
  get isReshuffle(): boolean {
    return this.reason === Reason.alreadyLinked || this.reason === Reason.rotating
  }
}

interface ProtocolRange {
  readonly minProtocol: number
  readonly maxProtocol: number
}

/** Only the side that refuses has seen both ranges, so only it can name them. */
export function unsupportedProtocol(own: ProtocolRange, peer: ProtocolRange): Goodbye {
  const goodbye = new Goodbye(Reason.unsupportedProtocol, 'ours')
  const told = ({ minProtocol: min, maxProtocol: max }: ProtocolRange): string =>
    min === max ? `version ${min}` : `versions ${min} to ${max}`
  goodbye.message = `The peer speaks wire protocol ${told(peer)}, and this node ${told(own)}. Upgrade the older one.`
  return goodbye
}

/**
 * Whether a dial got as far as a handshake, and was turned down for a reason that lasts. A pause is not one: the peer
 * may end it at any moment, and cannot tell a node that only dials.
 */
export function isLastingRefusal(error: unknown): boolean {
  if (error instanceof Goodbye) return !error.isRoutine && error.reason !== Reason.paused
  return hasCode(error, 'REFUSED', 'UNSUPPORTED_VERSION', 'MALFORMED')
}

/** What to tell the peer about the end of a link, if anything. */
export function goodbyeFor(error: unknown): Draft<'goodbye'> | undefined {
  if (error instanceof Goodbye)
    return error.fromPeer ? undefined : { reason: error.reason, notice: error.notice, issuerGrant: error.issuerGrant }
  return { reason: hasCode(error, 'MALFORMED') ? Reason.misbehaved : Reason.closing }
}
