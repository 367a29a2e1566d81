// What an admin does to the membership of others.
import { Admission } from '../../membership/admission.js'
import { noSuchMember } from '../../membership/authority.js'
import { isName } from '../../membership/names.js'
import type { Access } from '../../membership/rights.js'
import { looksLikeTicket } from '../../membership/ticket.js'
import { failure } from '../../model/errors.js'
import { splitPeerId } from '../../network/transport/transport.js'
import type { Presence } from '../online/presence.js'
import type { GrantOptions, InviteOptions, Member, UpgradeOptions } from '../public/types.js'
import { expandListen } from '../settings/addresses.js'
import { defaultListen } from '../settings/settings.js'
import { ticketAddresses } from '../settings/ticket-addresses.js'
import { memberOf } from '../status/members.js'
import { statusSourceOf } from '../status/source.js'
import { systemRuntime } from '../system/system-runtime.js'

const dayMs = 24 * 3600 * 1000

export function invite(presence: Presence, options: InviteOptions): string {
  const { role = 'writer', collections = [], admin, name, force, uses = 1, expiresInMs = dayMs, addresses } = options
  const admission = admissionOf(presence)
  const terms = { access: patternsIn(options) ?? { role, collections }, admin, name, force, uses, expiresInMs }
  return admission.invite(terms, ticketAddresses(addresses, ownAddresses(presence)))
}

export function grant(presence: Presence, member: string, options: GrantOptions): Member {
  const { admin, name, force = false } = options
  const { authority } = admissionOf(presence)
  const peerId = peerIdIn(presence, member)
  if (peerId === undefined) throw noSuchMember()
  authority.grant(peerId, { access: patternsIn(options), admin, name }, force)
  return memberOf(statusSourceOf(presence), peerId)
}

export function upgrade(presence: Presence, { force = false }: UpgradeOptions): void {
  if (presence.membership.roster.isUpgraded) return
  if (presence.membership.root === undefined) throw failure('NOT_ALLOWED', 'Only the founder can upgrade its cluster.')
  admissionOf(presence).authority.upgrade('Upgrading the cluster', force)
}

/** Takes a name, a peer id, an address that ends in one, or a ticket. */
export function revoke(presence: Presence, target: string): void {
  const admission = admissionOf(presence)
  const peerId = peerIdIn(presence, target)
  if (peerId !== undefined) admission.revokeMember(peerId)
  else if (looksLikeTicket(target) && !isName(target)) admission.cancelTicket(target)
  else throw noSuchMember()
}

export function peerIdIn({ membership: { roster } }: Presence, text: string): string | undefined {
  const given = splitPeerId(text.trim()).peerId ?? text.trim()
  const holder = roster.bestClaimTo(given)?.peerId
  return holder !== undefined && roster.nameOf(holder) === given ? holder : roster.grantOf(given)?.peerId
}

function patternsIn({ write, read }: GrantOptions): Access | undefined {
  return (write ?? read) && { write: write ?? [], read: read ?? [] }
}

function admissionOf({ membership, folder }: Presence): Admission {
  return new Admission(membership, folder.store, systemRuntime)
}

/** Where the node is, or else where it will be once started: as configured, as last time, or on the default port. */
function ownAddresses({ options, networking, membership }: Presence): readonly string[] {
  const { settings, keepsLinks } = options
  if (keepsLinks) return networking?.transport.addresses() ?? []
  if (settings.announce.length > 0) return settings.announce
  const last = membership.roster.cardOf(membership.peerId)?.addresses ?? []
  return settings.listen === undefined && last.length > 0 ? last : expandListen(settings.listen ?? defaultListen)
}
