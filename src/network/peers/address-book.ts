import type { Membership } from '../../membership/membership.js'
import { type Card, subscribedTo } from '../../membership/notices.js'
import { hasCode, PeelsyncError } from '../../model/errors.js'
import { limits } from '../../model/limits.js'
import { Scope } from '../../model/scope.js'
import type { Meta } from '../../store/sqlite/meta.js'
import { Goodbye, Reason } from '../link/goodbye.js'
import { isLoopback, isRelayed, splitPeerId, type Transport, withPeerId } from '../transport/transport.js'

/** How much use a link to a member would be. */
export const Worth = { none: 0, reader: 1, partWriter: 2, fullWriter: 3 } as const

const maxOverheard = 256

/**
 * Where members can be dialled: what their cards say, the address that last worked where that is another (a ticket's,
 * or a forwarded port), and what has been overheard on the LAN. The first two are on disk. Addresses that the transport
 * cannot dial are left out here and not from the card, which is signed, and may serve a node with other transports.
 */
export class AddressBook {
  private readonly membership: Membership
  private readonly meta: Meta
  private readonly subscribed: Scope
  private readonly lastWorked = new Map<string, string | undefined>()
  private readonly overheard = new Map<string, readonly string[]>()
  private readonly transport: Transport
  private readonly dialableOn = new WeakMap<Card, readonly string[]>()
  private readonly paused = new Set<string>()

  constructor(membership: Membership, meta: Meta, subscriptions: readonly string[], transport: Transport) {
    this.transport = transport
    this.membership = membership
    this.meta = meta
    this.subscribed = subscribedTo(subscriptions)
  }

  /** The other members, and nodes of this cluster that the LAN has named before their grants have arrived. */
  peers(): string[] {
    const { roster, peerId } = this.membership
    const strangers = [...this.overheard.keys()].filter((peer) => roster.grantOf(peer) === undefined)
    const members = roster.allGrants().flatMap((grant) => (roster.isMember(grant.peerId) ? grant.peerId : []))
    return [...members, ...strangers].filter((peer) => peer !== peerId)
  }

  /** With the peer id, likeliest first. */
  addressesOf(peerId: string): string[] {
    const announced = this.announcedBy(peerId)
    const known = new Set([this.workedFor(peerId) ?? [], this.overheard.get(peerId) ?? [], announced].flat())
    return Array.from(known, (address) => withPeerId(address, peerId))
  }

  hasAddress(peerId: string): boolean {
    return this.announcedBy(peerId).length > 0 || this.overheard.has(peerId) || this.workedFor(peerId) !== undefined
  }

  remember(peerId: string, address: string): void {
    const { base } = splitPeerId(address)
    if (isRelayed(base) || this.workedFor(peerId) === base) return
    this.lastWorked.set(peerId, base)
    // The card is on disk already, and an idle node that rotates its links must not write.
    if (this.membership.roster.cardOf(peerId)?.addresses.includes(base)) return
    try {
      this.meta.set(`address/${peerId}`, base)
    } catch (error) {
      // It is only a hint, and no reason to drop a link that may be the way out of a full disk.
      if (!hasCode(error, 'DISK_FULL', 'STORAGE_FAILED', 'DAMAGED')) throw error
    }
  }

  /** Returns whether this is news. */
  overhear(peerId: string, addresses: readonly string[]): boolean {
    const kept = this.dialable(addresses.slice(0, limits.maxAddressesPerMember)).sort()
    if (kept.length === 0) return false
    const isNews = this.overheard.get(peerId)?.join() !== kept.join()
    this.overheard.delete(peerId)
    this.overheard.set(peerId, kept)
    for (const oldest of this.overheard.keys()) if (this.overheard.size > maxOverheard) this.overheard.delete(oldest)
    return isNews
  }

  notePaused(peerId: string, isPaused: boolean): void {
    if (!isPaused) this.paused.delete(peerId)
    else if (this.membership.roster.isMember(peerId)) this.paused.add(peerId)
  }

  /** A paused node answers no dial, so only its last goodbye can say why it is away. */
  explainAbsence(peerId: string | undefined, error: unknown): unknown {
    if (peerId === undefined || !this.paused.has(peerId) || !hasCode(error, 'UNREACHABLE')) return error
    const goodbye = new Goodbye(Reason.paused, 'theirs')
    goodbye.message =
      'The peer is paused, by its last word, and has not been reached since. Run "peelsync resume" on it.'
    return Object.assign(goodbye, { cause: error })
  }

  isRelay(peerId: string): boolean {
    return this.membership.roster.cardOf(peerId)?.relay ?? false
  }

  /** Readers pass no records on, so a link to one only serves the reader. */
  worthOf(peerId: string): number {
    const { roster, rights: own } = this.membership
    if (roster.grantOf(peerId) === undefined) return Worth.partWriter
    const theirs = roster.rightsOf(peerId)
    const card = roster.cardOf(peerId)
    const wanted = own.read.and(this.subscribed)
    const carried = wanted
      .and(theirs.read)
      .and(card?.subscribed ?? Scope.all)
      .without(card?.uploadsOnly)
    const offered = carried.and(theirs.write)
    if (offered.isEmpty) return carried.overlaps(own.write) ? Worth.reader : Worth.none
    return offered.contains(wanted) ? Worth.fullWriter : Worth.partWriter
  }

  private announcedBy(peerId: string): readonly string[] {
    const card = this.membership.roster.cardOf(peerId)
    if (card === undefined) return []
    const rank = (address: string): number => (isRelayed(address) ? 2 : isLoopback(address) ? 1 : 0)
    const addresses = this.dialableOn.get(card) ?? this.dialable(card.addresses).sort((a, b) => rank(a) - rank(b))
    this.dialableOn.set(card, addresses)
    return addresses
  }

  private workedFor(peerId: string): string | undefined {
    if (this.lastWorked.has(peerId)) return this.lastWorked.get(peerId)
    try {
      const saved = this.meta.get<string>(`address/${peerId}`)
      this.lastWorked.set(peerId, saved === undefined ? undefined : this.dialable([saved]).at(0))
    } catch (error) {
      // A store that cannot be read needs its peers all the more, and the card is in memory.
      if (!(error instanceof PeelsyncError)) throw error
    }
    return this.lastWorked.get(peerId)
  }

  private dialable(addresses: readonly string[]): string[] {
    return addresses.filter((address) => this.transport.canDial?.(address) ?? true)
  }
}
