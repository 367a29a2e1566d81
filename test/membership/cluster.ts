// Members without a network: the test says who hears what, and when.
import { createHash } from 'node:crypto'
import { Admission } from '../../src/membership/admission.js'
import { commonMembers } from '../../src/membership/concern.js'
import { peerIdOf, SigningKey } from '../../src/membership/keys.js'
import { grantSelf, Membership, saveIdentity } from '../../src/membership/membership.js'
import { signGrant } from '../../src/membership/notices.js'
import { clearNotices } from '../../src/membership/roster.js'
import { decodeTicket } from '../../src/membership/ticket.js'
import { noticeFrames, takeNotices } from '../../src/network/link/rosters.js'
import { Replica } from '../support/pair.js'

const keys = new Map<string, SigningKey>()

export function keyFor(label: string) {
  if (!keys.has(label)) keys.set(label, new SigningKey(createHash('sha256').update(label).digest()))
  return keys.get(label)!
}

export const idOf = (label: string) => peerIdOf(keyFor(label).publicKey)
export const root = keyFor('root')
export const confined = { write: ['readings/{name}'], read: ['config/{name}', 'firmware'] }

/** The one labelled "founder" holds the root key. Giving a replica again starts it afresh. */
export class Peer {
  readonly membership: Membership

  constructor(
    readonly label: string,
    readonly replica = new Replica(label),
  ) {
    const { store, db, runtime } = replica
    const [identity, isFounder] = [keyFor(label), label === 'founder']
    clearNotices(db)
    saveIdentity(store.meta, identity.publicKey, root.publicKey)
    if (isFounder) grantSelf(db, identity, root, { names: [{ name: label, rank: 0 }] })
    this.membership = new Membership({ store, db, runtime, identity, root: isFounder ? root : undefined })
    this.roster.outranked.listen((lost) => this.membership.isAdmin && this.admission.authority.amendFor(lost))
  }

  get roster() {
    return this.membership.roster
  }

  get admission() {
    return new Admission(this.membership, this.replica.store, this.replica.runtime)
  }

  /** Redeems a new ticket for the key with this label, which asks for its label as its name unless told otherwise. */
  admit(label: string, terms = {}, request = {}) {
    const ticket = this.admission.invite({ access: confined, uses: 1, expiresInMs: 1000, ...terms }, [])
    const asked = { name: label, nameIsDefault: false, protocol: 2, holdsRecords: false, ...request }
    return this.admission.redeem(idOf(label), { secret: decodeTicket(ticket).secret, ...asked })
  }

  /** Admits a member that has a roster of its own. */
  enrol(label: string, terms = {}, replica?: Replica) {
    const member = new Peer(label, replica)
    member.roster.accept(this.admit(label, terms).notices!)
    this.tell(member)
    return member
  }

  grant(label: string, change) {
    this.admission.authority.grant(idOf(label), change, false)
  }

  revoke(label: string) {
    this.admission.revokeMember(idOf(label))
  }

  grantOf(label: string) {
    return this.roster.grantOf(idOf(label))!
  }

  /** What the member may write, or undefined if it is none. */
  writes(label: string) {
    return this.roster.isMember(idOf(label)) ? this.roster.rightsOf(idOf(label)).write.patterns : undefined
  }

  /** Signs anything at all with this node's key, starting from the member's grant. */
  sign(label: string, content) {
    const { identity } = this.membership
    return signGrant(identity, root.publicKey, keyFor(label).publicKey, { ...this.grantOf(label), ...content })
  }

  /** What a link would send, in its order. */
  noticesFor({ membership: { peerId } }: Peer) {
    const held = this.roster.noticesOf(commonMembers(this.roster, this.membership.peerId, peerId))
    return noticeFrames(this.membership, held, peerId).flatMap((frame) => frame.notices!)
  }

  /** Returns the answers to those that are outdated. */
  hear(notices: readonly Uint8Array[], from: Peer) {
    return takeNotices(this.membership, notices, from.membership.peerId)
  }

  tell(other: Peer) {
    other.hear(this.noticesFor(other), this)
  }
}

/** Has each tell the others, until none has news. */
export function meet(...peers: Peer[]) {
  const state = () => peers.map(({ roster }) => roster.digest).join()
  for (let round = 0; round < 10; round++) {
    const before = state()
    // As in a handshake, each side picks what to send before it has heard the other.
    const sent = peers.flatMap((from) => peers.map((to) => ({ from, to, notices: from.noticesFor(to) })))
    for (const { from, to, notices } of sent) to.hear(notices, from)
    if (state() === before) return
  }
  throw new Error('The rosters do not settle.')
}

export function founderAndAdmins(replicas: Replica[] = []) {
  const founder = new Peer('founder', replicas[0])
  const [a, b] = ['a', 'b'].map((label, i) => founder.enrol(label, { admin: true }, replicas[i + 1]))
  founder.tell(a)
  return { founder, a, b }
}
