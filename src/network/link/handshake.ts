import type { Membership } from '../../membership/membership.js'
import type { Notice } from '../../membership/notices.js'
import { asBuffer } from '../../model/bytes.js'
import { hasCode } from '../../model/errors.js'
import { limits } from '../../model/limits.js'
import type { Runtime } from '../../model/runtime.js'
import { PeerClock } from '../../sync/peer/clock.js'
import { newestProtocol } from '../../sync/peer/terms.js'
import type { Draft } from '../../sync/wire/frames.js'
import type { Hello } from '../../sync/wire/messages.generated.js'
import type { Wire } from '../../sync/wire/wire.js'
import type { PeerChannel } from '../transport/transport.js'
import { Goodbye, Reason, unsupportedProtocol } from './goodbye.js'
import { expect } from './receiving.js'
import { commonDigest, mergeRosters } from './rosters.js'

export interface Greeting {
  readonly hello: Hello
  /** The newest that both sides speak. */
  readonly protocol: number
  readonly clock: PeerClock
  /** Notices that the peer is still to be sent. */
  readonly corrections: readonly Notice[]
}

export interface HandshakeOptions {
  readonly membership: Membership
  readonly channel: PeerChannel
  readonly wire: Wire
  readonly runtime: Runtime
  readonly hello: Draft<'hello'>
  /** Throws a Goodbye if the peer, now known to hold the cluster's secret, is not welcome just now. */
  checkWelcome(): void
}

/**
 * Opens a link. The dialler proves that it knows the cluster's secret, then the listener does, and only then does
 * either show its grant: an outsider learns nothing. Grants and revocations cross before any data does.
 */
export async function handshake(options: HandshakeOptions): Promise<Greeting> {
  const { membership, channel, wire, runtime } = options
  const { roster } = membership
  const { peerId, isDialler } = channel
  const clock = new PeerClock(runtime)
  const { maxProtocol = newestProtocol } = options.hello
  const ownRange = (): Pick<Hello, 'minProtocol' | 'maxProtocol'> => ({
    minProtocol: membership.oldestProtocol,
    maxProtocol,
  })
  let rosterDigest = ''
  const sendProof = (): unknown => wire.post('proof', { mac: membership.proof(membership.peerId, peerId) })
  const sendHello = (): void => {
    const { grant } = membership
    rosterDigest = commonDigest(membership, peerId)
    wire.post('hello', {
      ...options.hello,
      ...ownRange(),
      wallMs: clock.tell(),
      grant: grant?.bytes,
      issuerGrant: roster.grantOf(grant?.issuer ?? '')?.bytes,
      rosterDigest: Buffer.from(rosterDigest, 'latin1'),
    })
  }

  if (isDialler) sendProof()
  if (!membership.isProofFrom(peerId, (await expect(wire, 'proof')).mac)) throw new Goodbye(Reason.notAMember, 'ours')
  channel.trust()
  if (isRevoked(membership, peerId)) {
    const goodbye = revocationFor(membership, peerId)
    // A dialler takes only small frames until it has had a proof.
    const bytes = (goodbye.notice?.length ?? 0) + (goodbye.issuerGrant?.length ?? 0)
    if (!isDialler && bytes > limits.maxHandshakeFrameBytes / 2) sendProof()
    throw goodbye
  }
  options.checkWelcome()
  if (!isDialler) {
    sendProof()
    sendHello()
  }
  const hello = await expect(wire, 'hello')
  clock.hear(hello.wallMs)
  const protocol = Math.min(maxProtocol, hello.maxProtocol)
  if (protocol < Math.max(hello.minProtocol, membership.oldestProtocol)) throw unsupportedProtocol(ownRange(), hello)
  roster.accept(
    [hello.issuerGrant, hello.grant].filter(({ length }) => length > 0),
    peerId,
  )
  checkBothMembers(membership, peerId)
  if (isDialler) sendHello()
  if (hello.maxBytesPerSecond > 0) channel.pace(hello.maxBytesPerSecond)

  const differs = asBuffer(hello.rosterDigest).toString('latin1') !== rosterDigest
  return { hello, protocol, clock, corrections: differs ? await mergeRosters(options, protocol) : [] }
}

/** Keeps the notices that came with a goodbye. They are signed, so they can be taken from anyone. */
export function heedGoodbye(membership: Membership, error: unknown): void {
  if (!(error instanceof Goodbye) || !error.fromPeer) return
  try {
    membership.roster.accept([error.issuerGrant, error.notice].flatMap((bytes) => (bytes?.length ? [bytes] : [])))
  } catch (rejection) {
    if (!hasCode(rejection, 'MALFORMED')) throw rejection
  }
}

export function revocationFor({ roster }: Membership, peerId: string): Goodbye {
  const grant = roster.grantOf(peerId)
  return new Goodbye(Reason.revoked, 'ours', grant?.bytes, roster.grantOf(grant?.issuer ?? '')?.bytes)
}

function isRevoked({ roster }: Membership, peerId: string): boolean {
  const grant = roster.grantOf(peerId)
  return grant !== undefined && grant.access === undefined
}

/** Throws unless both sides are members, as far as this node knows now. */
export function checkBothMembers(membership: Membership, peerId: string): void {
  const { roster } = membership
  if (isRevoked(membership, peerId)) throw revocationFor(membership, peerId)
  if (!roster.isMember(peerId)) {
    // A node that has not heard of its admin's removal takes itself for a member, and would use no new ticket.
    const peers = roster.grantOf(peerId)
    throw new Goodbye(Reason.notAMember, 'ours', peers?.bytes, roster.grantOf(peers?.issuer ?? '')?.bytes)
  }
  const { grant } = membership
  if (grant?.access === undefined) throw new Goodbye(grant === undefined ? Reason.notAMember : Reason.revoked, 'theirs')
}
