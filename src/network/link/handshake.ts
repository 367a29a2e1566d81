import type { Membership } from '../../membership/membership.js'
import type { Notice } from '../../membership/notices.js'
import { asBuffer } from '../../model/bytes.js'
import { hasCode } from '../../model/errors.js'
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
  checkNotRevoked(membership, peerId)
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

/** Keeps the revocation that came with a goodbye. It is signed, so it can be taken from anyone. */
export function heedGoodbye(membership: Membership, error: unknown): void {
  if (!(error instanceof Goodbye) || !error.fromPeer || !error.notice?.length) return
  try {
    membership.roster.accept([error.notice])
  } catch (rejection) {
    if (!hasCode(rejection, 'MALFORMED')) throw rejection
  }
}

function checkNotRevoked({ roster }: Membership, peerId: string): void {
  const grant = roster.grantOf(peerId)
  if (grant !== undefined && grant.access === undefined) throw new Goodbye(Reason.revoked, 'ours', grant.bytes)
}

/** Throws unless both sides are members, as far as this node knows now. */
export function checkBothMembers(membership: Membership, peerId: string): void {
  checkNotRevoked(membership, peerId)
  if (!membership.roster.isMember(peerId)) throw new Goodbye(Reason.notAMember, 'ours')
  const { grant } = membership
  if (grant?.access === undefined) throw new Goodbye(grant === undefined ? Reason.notAMember : Reason.revoked, 'theirs')
}
