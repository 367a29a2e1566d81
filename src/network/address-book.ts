import type { Membership } from '../membership/membership.js'
import { covers } from '../membership/notices.js'
import { hasCode } from '../model/errors.js'
import { limits } from '../model/limits.js'
import type { Meta } from '../store/meta.js'
import { isLoopback, isRelayed, splitPeerId, withPeerId } from './transport.js'

/** How much use a link to a member would be. */
export const Worth = { none: 0, reader: 1, partWriter: 2, fullWriter: 3 } as const

const maxOverheard = 256

/**
 * Where members can be dialled: what their cards say, the address that last worked where that is another (a ticket's,
 * or a forwarded port), and what has been overheard on the LAN. The first two are on disk.
 */
export class AddressBook {
  private readonly membership: Membership
  private readonly meta: Meta
  private readonly subscriptions: readonly string[]
  private readonly lastWorked = new Map<string, string | undefined>()
  private readonly overheard = new Map<string, readonly string[]>()

  constructor(membership: Membership, meta: Meta, subscriptions: readonly string[]) {
    this.membership = membership
    this.meta = meta
    this.subscriptions = subscriptions
  }

  /** The other members, and nodes of this cluster that the LAN has named before their grants have arrived. */
  peers(): string[] {
    const { roster, peerId } = this.membership
    const strangers = [...this.overheard.keys()].filter((peer) => roster.grantOf(peer) === undefined)
    const members = roster.allGrants().flatMap((grant) => (grant.role === undefined ? [] : grant.peerId))
    return [...members, ...strangers].filter((peer) => peer !== peerId)
  }

  /** With the peer id, likeliest first. */
  addressesOf(peerId: string): string[] {
    const rank = (address: string): number => (isRelayed(address) ? 2 : isLoopback(address) ? 1 : 0)
    const announced = (this.membership.roster.cardOf(peerId)?.addresses ?? []).toSorted((a, b) => rank(a) - rank(b))
    const known = new Set([this.workedFor(peerId) ?? [], this.overheard.get(peerId) ?? [], announced].flat())
    return Array.from(known, (address) => withPeerId(address, peerId))
  }

  hasAddress(peerId: string): boolean {
    const announced = this.membership.roster.cardOf(peerId)?.addresses.length ?? 0
    return announced > 0 || this.overheard.has(peerId) || this.workedFor(peerId) !== undefined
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
      if (!hasCode(error, 'DISK_FULL', 'STORAGE_FAILED')) throw error
    }
  }

  /** Returns whether this is news. */
  overhear(peerId: string, addresses: readonly string[]): boolean {
    const kept = addresses.slice(0, limits.maxAddressesPerMember).toSorted()
    const isNews = this.overheard.get(peerId)?.join() !== kept.join()
    this.overheard.delete(peerId)
    this.overheard.set(peerId, kept)
    for (const oldest of this.overheard.keys()) if (this.overheard.size > maxOverheard) this.overheard.delete(oldest)
    return isNews
  }

  isRelay(peerId: string): boolean {
    return this.membership.roster.cardOf(peerId)?.relay ?? false
  }

  /** Readers pass no records on, so a link to one only serves the reader. */
  worthOf(peerId: string): number {
    const { roster, grant: own } = this.membership
    const grant = roster.grantOf(peerId)
    if (grant === undefined) return Worth.partWriter
    const theirs = [grant.collections, roster.cardOf(peerId)?.subscriptions ?? []]
    const ours = [own?.collections ?? [], this.subscriptions]
    const named = (lists: (readonly string[])[]): string[] | undefined =>
      lists.find((list) => list.length > 0)?.filter((name) => lists.every((list) => covers(list, name)))
    const shared = named([...ours, ...theirs])
    if (shared?.length === 0) return Worth.none
    if (grant.role !== 'writer') return own?.role === 'writer' ? Worth.reader : Worth.none
    return shared?.length === named(ours)?.length ? Worth.fullWriter : Worth.partWriter
  }

  private workedFor(peerId: string): string | undefined {
    if (!this.lastWorked.has(peerId)) this.lastWorked.set(peerId, this.meta.get<string>(`address/${peerId}`))
    return this.lastWorked.get(peerId)
  }
}
