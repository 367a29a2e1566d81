import { sameBytes } from '../model/bytes.js'
import { failure } from '../model/errors.js'
import { sha256, toHex } from '../model/hash.js'
import { limits } from '../model/limits.js'
import type { Runtime } from '../model/runtime.js'
import type { Meta } from '../store/sqlite/meta.js'
import type { Store } from '../store/store.js'
import { Authority } from './authority.js'
import { commonMembers, inSendingOrder } from './concern.js'
import type { JoinAnswer, JoinRequest } from './documents.generated.js'
import { publicKeyOf } from './keys.js'
import type { Membership } from './membership.js'
import { isFreeFor } from './name-safety.js'
import { isName, withSuffixes } from './names.js'
import { type Access, asPatterns, isListed } from './rights.js'
import { decodeTicket, encodeTicket, ticketSecretBytes } from './ticket.js'

export const JoinRefusal = {
  none: 0,
  unknown: 1,
  expired: 2,
  usedUp: 3,
  cancelled: 4,
  holdsRecords: 5,
  failed: 6,
  nameTaken: 7,
  outdated: 8,
  formerAdmin: 9,
} as const

export interface InviteTerms {
  readonly access: Access
  readonly admin?: boolean | undefined
  /** The joiner gets this name, whoever has had it. */
  readonly name?: string | undefined
  readonly uses: number
  readonly expiresInMs: number
  readonly force?: boolean | undefined
}

type Invite = Access &
  Pick<InviteTerms, 'admin' | 'name'> & {
    readonly usesLeft: number
    readonly issuedAtMs: number
    readonly expiresAtMs: number
    readonly cancelled: boolean
  }

/** A wall clock this far before an invite's making has been reset, and can no longer tell that it has expired. */
const clockResetMs = 24 * 3600 * 1000
/** Enough members for a new node to find neighbours with its admin gone. The first link brings the rest. */
const membersInAnswer = 32
const maxAnswerBytes = limits.maxFrameBytes / 2

/** An admin's tickets: it makes them, redeems them and cancels them. */
export class Admission {
  readonly authority: Authority
  private readonly membership: Membership
  private readonly store: Store
  private readonly runtime: Runtime

  constructor(membership: Membership, store: Store, runtime: Runtime) {
    this.authority = new Authority(membership, runtime)
    this.membership = membership
    this.store = store
    this.runtime = runtime
  }

  /** Only a hash of the ticket's secret is kept. */
  invite(terms: InviteTerms, addresses: Uint8Array[]): string {
    const { admin, name, uses, expiresInMs, force = false } = terms
    const { cluster, identity, roster } = this.membership
    if (!Number.isSafeInteger(uses) || uses < 1) throw failure('INVALID_INPUT', 'A ticket needs at least one use.')
    if (!(expiresInMs > 0 && Number.isFinite(expiresInMs)))
      throw failure('INVALID_INPUT', 'A ticket needs a time to live.')
    if (name !== undefined && uses > 1) throw failure('INVALID_INPUT', 'A ticket that fixes a name has only one use.')
    const holder = roster.grantOf(roster.bestClaimTo(name ?? '')?.peerId ?? '')
    const staysAdmins = holder?.admin === true && !admin && roster.nameOf(holder.peerId) === name
    if (holder?.peerId === this.membership.peerId || staysAdmins || !this.authority.mayChange(holder)) {
      throw failure('NOT_ALLOWED', `The name "${name}" is an admin's, and this node cannot give it away.`)
    }
    const access = this.authority.prepare(terms, force) ?? terms.access
    const secret = this.runtime.randomBytes(ticketSecretBytes)
    const issuedAtMs = this.runtime.wallMs()
    const life = { usesLeft: uses, issuedAtMs, expiresAtMs: issuedAtMs + expiresInMs, cancelled: false }
    this.store.meta.set(inviteEntry(secret), { ...access, admin, name, ...life } satisfies Invite)
    return encodeTicket({ cluster, issuer: identity.publicKey, secret, addresses }, this.membership.oldestProtocol)
  }

  redeem(peerId: string, request: JoinRequest): Partial<JoinAnswer> {
    const { meta } = this.store
    const { roster } = this.membership
    const entry = inviteEntry(request.secret)
    const invite = meta.get<Invite>(entry)
    if (invite === undefined || publicKeyOf(peerId) === undefined) return { refusal: JoinRefusal.unknown }
    const hasUsedIt = meta.get<string>(joinedEntry(peerId)) === entry
    // A joiner whose answer was lost, or who crashed before saving it, asks again at no further use.
    if (hasUsedIt && roster.isMember(peerId)) return this.welcome(peerId)

    const access = isListed(invite)
      ? { role: invite.role, collections: invite.collections }
      : { write: invite.write, read: invite.read }
    const protocol = Math.max(1, request.protocol)
    const now = this.runtime.wallMs()
    if (invite.cancelled || hasUsedIt) return { refusal: JoinRefusal.cancelled }
    if (invite.usesLeft === 0) return { refusal: JoinRefusal.usedUp }
    if (now > invite.expiresAtMs || now < invite.issuedAtMs - clockResetMs) return { refusal: JoinRefusal.expired }
    if (protocol < this.membership.oldestProtocol) return { refusal: JoinRefusal.outdated }
    if (!this.authority.mayChange(roster.grantOf(peerId))) return { refusal: JoinRefusal.formerAdmin }
    if (asPatterns(access).write.length === 0 && request.holdsRecords) return { refusal: JoinRefusal.holdsRecords }
    const name = invite.name ?? this.nameFor(peerId, request, access)
    if (name === undefined && (request.name !== '' || !isListed(access))) return { refusal: JoinRefusal.nameTaken }
    this.authority.issue(peerId, { access, admin: invite.admin, name, protocol }, () => {
      meta.set(entry, { ...invite, usesLeft: invite.usesLeft - 1 })
      meta.set(joinedEntry(peerId), entry)
    })
    return this.welcome(peerId)
  }

  revokeMember(peerId: string): void {
    this.authority.revoke(peerId, () => cancelTicketOf(this.store.meta, peerId))
  }

  cancelTicket(text: string): void {
    const { cluster, secret } = decodeTicket(text)
    if (!sameBytes(cluster, this.membership.cluster) || !cancel(this.store.meta, inviteEntry(secret))) {
      throw failure('INVALID_TICKET', 'This node did not issue that ticket.')
    }
  }

  private nameFor(peerId: string, { name, nameIsDefault }: JoinRequest, access: Access): string | undefined {
    if (!isName(name)) return undefined
    const { roster } = this.membership
    const candidates = nameIsDefault ? [roster.nameOf(peerId) ?? name, ...withSuffixes(name, peerId)] : [name]
    return candidates.find((candidate) => isFreeFor(roster, peerId, candidate, access))
  }

  /** The joiner's grant comes first, and the rest in the order that it can judge them in. */
  private welcome(peerId: string): Partial<JoinAnswer> {
    const { roster, peerId: self } = this.membership
    const own = roster.grantOf(peerId)
    const dialable = (commonMembers(roster, self, peerId) ?? roster.allGrants())
      .filter((grant) => roster.cardOf(grant.peerId)?.addresses.length)
      .slice(-membersInAnswer)
    const issuers = [own ?? [], dialable].flat().flatMap(({ issuer }) => issuer ?? [])
    const peers = new Set([self, ...issuers, peerId, ...dialable.map((grant) => grant.peerId)])
    const others = roster
      .noticesOf([...peers].flatMap((peer) => roster.grantOf(peer) ?? []))
      .filter((one) => one !== own)
    let bytes = 0
    const notices = [own ?? [], inSendingOrder(roster, others, peerId)]
      .flat()
      .map((notice) => notice.bytes)
      .filter((notice) => (bytes += notice.length) <= maxAnswerBytes)
    return { clusterSecret: this.store.secret, notices }
  }
}

/** A revoked member could otherwise simply join again, under a new identity. */
export function cancelTicketOf(meta: Meta, peerId: string): void {
  const entry = meta.get<string>(joinedEntry(peerId))
  if (entry !== undefined) cancel(meta, entry)
}

function cancel(meta: Meta, entry: string): boolean {
  const invite = meta.get<Invite>(entry)
  if (invite?.cancelled === false) meta.set(entry, { ...invite, cancelled: true })
  return invite !== undefined
}

function inviteEntry(secret: Uint8Array): string {
  return `invite/${toHex(sha256(secret))}`
}

function joinedEntry(peerId: string): string {
  return `joined/${peerId}`
}
