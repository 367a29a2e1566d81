import { sameBytes } from '../model/bytes.js'
import { failure } from '../model/errors.js'
import { sha256, toHex } from '../model/hash.js'
import { limits } from '../model/limits.js'
import type { Runtime } from '../model/runtime.js'
import { checkCollectionName } from '../model/validation.js'
import type { Store } from '../store/store.js'
import type { JoinAnswer, JoinRequest } from './documents.generated.js'
import { publicKeyOf, type SigningKey } from './keys.js'
import { type Membership, nextSerial } from './membership.js'
import { type Role, signGrant } from './notices.js'
import { decodeTicket, encodeTicket, ticketSecretBytes } from './ticket.js'

export const JoinRefusal = {
  none: 0,
  unknown: 1,
  expired: 2,
  usedUp: 3,
  cancelled: 4,
  holdsRecords: 5,
  failed: 6,
} as const

export interface InviteTerms {
  readonly role: Role
  readonly collections: readonly string[]
  readonly uses: number
  readonly expiresInMs: number
}

interface Invite {
  readonly role: Role
  readonly collections: readonly string[]
  readonly usesLeft: number
  readonly issuedAtMs: number
  readonly expiresAtMs: number
  readonly cancelled: boolean
}

/** A wall clock this far before an invite's making has been reset, and can no longer tell that it has expired. */
const clockResetMs = 24 * 3600 * 1000
/** Enough members for a new node to find neighbours with the founder gone. The first link brings the rest. */
const membersInAnswer = 32
const maxAnswerBytes = limits.maxFrameBytes / 2

/** What only the holder of the root key can do: invite, admit and revoke. */
export class Founder {
  private readonly membership: Membership
  private readonly root: SigningKey
  private readonly store: Store
  private readonly runtime: Runtime

  constructor(membership: Membership, store: Store, runtime: Runtime) {
    if (membership.root === undefined) {
      throw failure(
        'NOT_ALLOWED',
        "Only the cluster's founder can invite and revoke. Run this on the node that holds root.key.",
      )
    }
    this.membership = membership
    this.root = membership.root
    this.store = store
    this.runtime = runtime
  }

  /** Only a hash of the ticket's secret is kept. */
  invite({ role, collections, uses, expiresInMs }: InviteTerms, addresses: Uint8Array[]): string {
    if (role !== 'writer' && role !== 'reader') throw failure('INVALID_INPUT', 'A role is "writer" or "reader".')
    if (!Number.isSafeInteger(uses) || uses < 1) throw failure('INVALID_INPUT', 'A ticket needs at least one use.')
    if (!(expiresInMs > 0 && Number.isFinite(expiresInMs)))
      throw failure('INVALID_INPUT', 'A ticket needs a time to live.')
    if (collections.length > limits.maxCollections) {
      throw failure('LIMIT_EXCEEDED', `A grant names at most ${limits.maxCollections} collections.`)
    }
    for (const name of collections) checkCollectionName(name)
    const secret = this.runtime.randomBytes(ticketSecretBytes)
    const issuedAtMs = this.runtime.wallMs()
    const invite = {
      role,
      collections,
      usesLeft: uses,
      issuedAtMs,
      expiresAtMs: issuedAtMs + expiresInMs,
      cancelled: false,
    }
    this.store.meta.set(inviteName(secret), invite satisfies Invite)
    return encodeTicket({
      cluster: this.root.publicKey,
      founder: this.membership.identity.publicKey,
      secret,
      addresses,
    })
  }

  redeem(peerId: string, request: JoinRequest): Partial<JoinAnswer> {
    const { meta } = this.store
    const { roster } = this.membership
    const name = inviteName(request.secret)
    const invite = meta.get<Invite>(name)
    const peer = publicKeyOf(peerId)
    if (invite === undefined || peer === undefined) return { refusal: JoinRefusal.unknown }
    // A joiner whose answer was lost, or who crashed before saving it, asks again at no further use.
    if (meta.get<string>(`joined/${peerId}`) === name && roster.isMember(peerId)) return this.welcome(peerId)

    const now = this.runtime.wallMs()
    if (invite.cancelled) return { refusal: JoinRefusal.cancelled }
    if (invite.usesLeft === 0) return { refusal: JoinRefusal.usedUp }
    if (now > invite.expiresAtMs || now < invite.issuedAtMs - clockResetMs) return { refusal: JoinRefusal.expired }
    if (invite.role === 'reader' && request.holdsRecords) return { refusal: JoinRefusal.holdsRecords }
    const serial = nextSerial(roster.grantOf(peerId)?.serial, this.runtime)
    roster.acceptDurably(signGrant(this.root, peer, serial, invite.role, invite.collections), () => {
      meta.set(name, { ...invite, usesLeft: invite.usesLeft - 1 })
      meta.set(`joined/${peerId}`, name)
    })
    return this.welcome(peerId)
  }

  /** Also cancels the ticket that the member came by, or it could simply join again. */
  revokeMember(peerId: string): void {
    const { roster } = this.membership
    const peer = publicKeyOf(peerId)
    const grant = roster.grantOf(peerId)
    if (peer === undefined || grant === undefined) {
      throw failure('NOT_FOUND', 'No member has that peer id. "peelsync members" lists them.')
    }
    if (peerId === this.membership.peerId) throw failure('NOT_ALLOWED', 'The founder cannot revoke itself.')
    roster.acceptDurably(signGrant(this.root, peer, nextSerial(grant.serial, this.runtime), undefined, []), () => {
      const name = this.store.meta.get<string>(`joined/${peerId}`)
      if (name !== undefined) this.cancel(name)
    })
  }

  cancelTicket(text: string): void {
    const { cluster, secret } = decodeTicket(text)
    if (!sameBytes(cluster, this.root.publicKey) || !this.cancel(inviteName(secret))) {
      throw failure('INVALID_TICKET', 'This node did not issue that ticket.')
    }
  }

  private cancel(name: string): boolean {
    const invite = this.store.meta.get<Invite>(name)
    if (invite !== undefined) this.store.meta.set(name, { ...invite, cancelled: true })
    return invite !== undefined
  }

  private welcome(peerId: string): Partial<JoinAnswer> {
    const { roster } = this.membership
    const dialable = roster.allGrants().filter((grant) => roster.cardOf(grant.peerId) !== undefined)
    const peers = [peerId, this.membership.peerId, ...dialable.slice(-membersInAnswer).map((grant) => grant.peerId)]
    let bytes = 0
    const notices = [...new Set(peers)]
      .flatMap((peer) => [roster.grantOf(peer)?.bytes ?? [], roster.cardOf(peer)?.bytes ?? []].flat())
      .filter((notice) => (bytes += notice.length) <= maxAnswerBytes)
    return { clusterSecret: this.store.secret, notices }
  }
}

function inviteName(secret: Uint8Array): string {
  return `invite/${toHex(sha256(secret))}`
}
