// How two nodes bring the notices that concern them both into step, before any data crosses a link.
import { commonMembers, inSendingOrder, isCommon } from '../../membership/concern.js'
import type { Membership } from '../../membership/membership.js'
import { fingerprintBytes, type Notice } from '../../membership/notices.js'
import { couldExchange } from '../../membership/rights.js'
import { digestOf } from '../../membership/roster.js'
import { asBuffer, malformed } from '../../model/bytes.js'
import { idOf, sha256 } from '../../model/hash.js'
import { limits } from '../../model/limits.js'
import type { Runtime } from '../../model/runtime.js'
import { type Dialogue, followComparison, leadComparison } from '../../sync/exchange/find/id-sets.js'
import type { Draft } from '../../sync/wire/frames.js'
import type { Wire } from '../../sync/wire/wire.js'
import type { PeerChannel } from '../transport/transport.js'
import { expect } from './receiving.js'

const noticesPerFrame = 256
const saltBytes = 8

export interface RosterParts {
  readonly membership: Membership
  readonly channel: PeerChannel
  readonly wire: Wire
  readonly runtime: Runtime
}

export function commonDigest({ roster, peerId: self }: Membership, peerId: string): string {
  const common = commonMembers(roster, self, peerId)
  return common === undefined ? roster.digest : digestOf(roster.noticesOf(common).map((one) => one.fingerprint))
}

/** Returns the notices that the peer has yet to be sent, since it has shown older ones. */
export async function mergeRosters(parts: RosterParts, protocol: number): Promise<Notice[]> {
  const { membership, channel, wire } = parts
  const { roster } = membership
  const held = roster.noticesOf(commonMembers(roster, membership.peerId, channel.peerId))
  const surplus = await (protocol === 1 ? surplusByList : surplusBySketch)(parts, held)
  for (const frame of noticeFrames(membership, surplus, channel.peerId)) wire.post('notices', frame)
  const corrections: Notice[] = []
  for (let more = true; more;) {
    const frame = await expect(wire, 'notices')
    corrections.push(...takeNotices(membership, frame.notices, channel.peerId))
    more = frame.more
  }
  return [...new Set(corrections)]
}

/**
 * Returns the answers to those that are outdated, unless the peer gets them anyway. Only one that could mislead the peer
 * is answered, or a member could follow any other by showing an old notice of it.
 */
export function takeNotices(
  { roster, peerId: self }: Membership,
  encoded: readonly Uint8Array[],
  from: string,
): Notice[] {
  const answers = roster.accept(encoded, from).flatMap((shown): Notice[] => {
    const grant = roster.grantOf(shown.peerId)
    if (grant === undefined || isCommon(roster, self, from, grant)) return []
    if (shown.kind === 'policy') return []
    if (shown.kind === 'card') return shown.relay ? [roster.cardOf(shown.peerId) ?? grant] : []
    return roster.relays.has(shown.peerId) || couldExchange(roster.rightsOf(from), shown.reach) ? [grant] : []
  })
  return [...new Set(answers)]
}

/** Splits notices into frames. There is always one, so that the last can say that it is the last. */
export function noticeFrames({ roster }: Membership, notices: readonly Notice[], receiver: string): Draft<'notices'>[] {
  const frames: Uint8Array[][] = [[]]
  let [bytes, lastPeer] = [0, '']
  for (const notice of inSendingOrder(roster, notices, receiver)) {
    const isFull = bytes > limits.maxFrameBytes / 4 || frames[frames.length - 1].length >= noticesPerFrame - 1
    // A card stays with its grant: that of a relay is why the peer keeps the grant.
    if (isFull && notice.peerId !== lastPeer) {
      frames.push([])
      bytes = 0
    }
    frames[frames.length - 1].push(notice.bytes)
    bytes += notice.bytes.length
    lastPeer = notice.peerId
  }
  return frames.map((frame, i) => ({ notices: frame, more: i + 1 < frames.length }))
}

async function surplusByList({ wire }: RosterParts, held: readonly Notice[]): Promise<Notice[]> {
  wire.post('roster', { fingerprints: Buffer.from(held.map((notice) => notice.fingerprint).join(''), 'latin1') })
  const listed = asBuffer((await expect(wire, 'roster')).fingerprints).toString('latin1')
  const theirs = new Set<string>()
  for (let at = 0; at < listed.length; at += fingerprintBytes) theirs.add(listed.slice(at, at + fingerprintBytes))
  return held.filter((notice) => !theirs.has(notice.fingerprint))
}

/** The ids are salted, or a member could sign cards until one had the id of a revocation, and hide it. */
async function surplusBySketch({ channel, wire, runtime }: RosterParts, held: readonly Notice[]): Promise<Notice[]> {
  const peer: Dialogue = { runtime, send: (step) => wire.send('idSet', step), receive: () => expect(wire, 'idSet') }
  const first = channel.isDialler ? undefined : await peer.receive()
  const salt = first?.salt ?? runtime.randomBytes(saltBytes)
  if (salt.length > limits.maxSaltBytes) throw malformed('a salt is too long')
  const ids = held.map(({ fingerprint }) => idOf(sha256(Buffer.concat([salt, Buffer.from(fingerprint, 'latin1')]))))
  const surplus = await (first === undefined ? leadComparison(peer, ids, salt) : followComparison(peer, ids, first))
  return held.filter((_, i) => surplus.has(ids[i]))
}
