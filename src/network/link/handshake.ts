import type { Membership } from '../../membership/membership.js'
import { fingerprintBytes, type Grant, type Notice } from '../../membership/notices.js'
import { asBuffer, malformed } from '../../model/bytes.js'
import { failure, hasCode } from '../../model/errors.js'
import { limits } from '../../model/limits.js'
import type { Runtime } from '../../model/runtime.js'
import { PeerClock } from '../../sync/peer/clock.js'
import type { Body, Draft, Kind } from '../../sync/wire/frames.js'
import type { Hello } from '../../sync/wire/messages.generated.js'
import type { Incoming, Wire } from '../../sync/wire/wire.js'
import type { PeerChannel } from '../transport/transport.js'
import { Goodbye, Reason, unsupportedProtocol } from './goodbye.js'

const wireProtocol = 1
const noticesPerFrame = 256

export interface Greeting {
  readonly grant: Grant
  readonly hello: Hello
  readonly clock: PeerClock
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
  const rosterDigest = roster.digest
  const sendProof = (): unknown => wire.post('proof', { mac: membership.proof(membership.peerId, peerId) })
  const sendHello = (): unknown =>
    wire.post('hello', {
      ...options.hello,
      wallMs: clock.tell(),
      minProtocol: wireProtocol,
      maxProtocol: wireProtocol,
      grant: membership.grant?.bytes,
      rosterDigest: Buffer.from(rosterDigest, 'latin1'),
    })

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
  if (hello.minProtocol > wireProtocol || hello.maxProtocol < wireProtocol)
    throw unsupportedProtocol(wireProtocol, hello)
  if (hello.grant.length > 0) roster.accept([hello.grant], peerId)
  grantOf(membership, peerId)
  if (isDialler) sendHello()
  if (hello.maxBytesPerSecond > 0) channel.pace(hello.maxBytesPerSecond)

  if (asBuffer(hello.rosterDigest).toString('latin1') !== rosterDigest) await mergeRosters(membership, wire, peerId)
  return { grant: grantOf(membership, peerId), hello, clock }
}

/** The next message. A goodbye, or the end of the channel, is thrown. */
export async function receive(wire: Wire): Promise<Incoming> {
  const incoming = await wire.next()
  if (incoming === undefined) throw failure('UNREACHABLE', 'The connection was closed.')
  const { message } = incoming
  if (message.kind === 'goodbye') throw new Goodbye(message.body.reason, 'theirs', message.body.notice)
  return incoming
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

/** Splits notices into frames. There is always one, so that the last can say that it is the last. */
export function noticeFrames(notices: readonly Notice[]): Draft<'notices'>[] {
  const frames: Uint8Array[][] = [[]]
  let bytes = 0
  for (const notice of notices) {
    bytes += notice.bytes.length
    if (bytes > limits.maxFrameBytes / 2 || frames[frames.length - 1].length === noticesPerFrame) {
      frames.push([])
      bytes = notice.bytes.length
    }
    frames[frames.length - 1].push(notice.bytes)
  }
  return frames.map((frame, i) => ({ notices: frame, more: i + 1 < frames.length }))
}

async function mergeRosters({ roster }: Membership, wire: Wire, peerId: string): Promise<void> {
  const fingerprints = Buffer.from(
    roster
      .all()
      .map((notice) => notice.fingerprint)
      .join(''),
    'latin1',
  )
  wire.post('roster', { fingerprints })
  const listed = asBuffer((await expect(wire, 'roster')).fingerprints).toString('latin1')
  const theirs = new Set<string>()
  for (let at = 0; at < listed.length; at += fingerprintBytes) theirs.add(listed.slice(at, at + fingerprintBytes))
  for (const frame of noticeFrames(roster.all().filter((notice) => !theirs.has(notice.fingerprint))))
    wire.post('notices', frame)
  for (let more = true; more;) {
    const frame = await expect(wire, 'notices')
    roster.accept(frame.notices, peerId)
    more = frame.more
  }
}

function checkNotRevoked({ roster }: Membership, peerId: string): void {
  const grant = roster.grantOf(peerId)
  if (grant !== undefined && grant.role === undefined) throw new Goodbye(Reason.revoked, 'ours', grant.bytes)
}

/** The peer's grant, if both sides are members as far as this node knows now. */
export function grantOf(membership: Membership, peerId: string): Grant {
  checkNotRevoked(membership, peerId)
  const grant = membership.roster.grantOf(peerId)
  if (grant === undefined) throw new Goodbye(Reason.notAMember, 'ours')
  if (membership.grant?.role === undefined) {
    throw new Goodbye(membership.grant === undefined ? Reason.notAMember : Reason.revoked, 'theirs')
  }
  return grant
}

async function expect<K extends Kind>(wire: Wire, kind: K): Promise<Body<K>> {
  const { message } = await receive(wire)
  if (message.kind !== kind) throw malformed(`"${message.kind}" came where "${kind}" was due`)
  return message.body as Body<K>
}
