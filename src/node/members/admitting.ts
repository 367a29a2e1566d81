// What the founder does to the membership of others.
import { Founder } from '../../membership/founder.js'
import { looksLikeTicket } from '../../membership/ticket.js'
import { splitPeerId } from '../../network/transport/transport.js'
import type { Presence } from '../online/presence.js'
import type { InviteOptions } from '../public/types.js'
import { expandListen } from '../settings/addresses.js'
import { defaultListen } from '../settings/settings.js'
import { ticketAddresses } from '../settings/ticket-addresses.js'
import { systemRuntime } from '../system/system-runtime.js'

const dayMs = 24 * 3600 * 1000

export function invite(presence: Presence, options: InviteOptions): string {
  const { role = 'writer', collections = [], uses = 1, expiresInMs = dayMs, addresses } = options
  const founder = founderOf(presence)
  return founder.invite({ role, collections, uses, expiresInMs }, ticketAddresses(addresses, ownAddresses(presence)))
}

/** Takes a peer id, an address that ends in one, or a ticket. */
export function revoke(presence: Presence, target: string): void {
  if (looksLikeTicket(target)) founderOf(presence).cancelTicket(target)
  else founderOf(presence).revokeMember(splitPeerId(target.trim()).peerId ?? target.trim())
}

function founderOf({ membership, folder }: Presence): Founder {
  return new Founder(membership, folder.store, systemRuntime)
}

/** Where the node is, or else where it will be once started: as configured, as last time, or on the default port. */
function ownAddresses({ options, networking, membership }: Presence): readonly string[] {
  const { settings, keepsLinks } = options
  if (keepsLinks) return networking?.transport.addresses() ?? []
  if (settings.announce.length > 0) return settings.announce
  const last = membership.roster.cardOf(membership.peerId)?.addresses
  return settings.listen === undefined && last !== undefined ? last : expandListen(settings.listen ?? defaultListen)
}
