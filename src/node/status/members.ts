import { partnersOf } from '../../membership/concern.js'
import type { Directory } from '../../membership/directory.js'
import type { Grant } from '../../membership/notices.js'
import { asPatterns, couldExchange, isListed } from '../../membership/rights.js'
import { failure } from '../../model/errors.js'
import { withPeerId } from '../../network/transport/transport.js'
import { newestProtocol } from '../../sync/peer/terms.js'
import type { Member, MemberRights, MembersOptions } from '../public/types.js'
import { releaseNumber } from '../system/release.js'
import { systemRuntime } from '../system/system-runtime.js'
import type { StatusSource } from './source.js'

export function membersOf(source: StatusSource, { silentForMs }: MembersOptions): Member[] {
  const failing = failingPeers(source)
  const members = source.roster.allGrants().map(({ peerId }) => memberOf(source, peerId, failing))
  if (silentForMs === undefined) return members
  if (!(silentForMs >= 0))
    throw failure('INVALID_INPUT', 'The time of silence must be a number of milliseconds from 0 up.')
  return members.filter(
    ({ self, revoked, connected, lastSeen }) => !self && !revoked && !connected && isSilentFor(silentForMs, lastSeen),
  )
}

export function memberOf(
  source: StatusSource,
  peerId: string,
  failing: ReadonlySet<string | undefined> = failingPeers(source),
): Member {
  const { roster, networking, sightings } = source
  const [card, sighting] = [roster.cardOf(peerId), sightings.get(peerId)]
  const self = peerId === source.self
  return {
    peerId,
    ...rightsShown(roster, peerId),
    revoked: !roster.isMember(peerId),
    addresses: card?.addresses.map((address) => withPeerId(address, peerId)) ?? [],
    relay: card?.relay ?? false,
    self,
    founder: isFounder(roster.grantOf(peerId)),
    connected: networking?.mesh.links.to(peerId) !== undefined,
    missing: isMissing(source, peerId, failing),
    lastSeen: sighting?.lastSeen ?? null,
    lastInSync: sighting?.lastInSync ?? null,
    linkEnded: sighting?.ended ?? null,
    release: self ? releaseNumber() : card?.release || null,
    protocol: self ? newestProtocol : roster.protocolOf(peerId),
    clockSkewMs: sighting?.clockSkewMs ?? null,
  }
}

export function rightsShown(roster: Directory, peerId: string): MemberRights & Pick<Member, 'role' | 'collections'> {
  const { grant, access, rights, name = null } = roster.standingOf(peerId) ?? {}
  if (access === undefined || rights === undefined) {
    return { name, admin: false, role: null, collections: null, write: [], read: [] }
  }
  const role = rights.write.isEmpty ? 'reader' : 'writer'
  const collections = rights.read.isAll ? null : isListed(access) ? access.collections : rights.read.patterns
  return { name, admin: grant?.admin === true || isFounder(grant), role, collections, ...asPatterns(access) }
}

/**
 * Whether a member is silent that should not be. The founder may stay off, and one that has left for other neighbours
 * is fine. `failing` are those that this node has dialled in vain.
 */
export function isMissing(source: StatusSource, peerId: string, failing: ReadonlySet<string | undefined>): boolean {
  const { roster, self, founder, sightings, networking, settings } = source
  if (networking === undefined || peerId === self || networking.mesh.links.to(peerId) !== undefined) return false
  if (isFounder(roster.grantOf(peerId)) || !couldExchange(roster.rightsOf(self), roster.rightsOf(peerId))) return false
  const sighting = sightings.get(peerId)
  const dialsThisAdmin = (founder || roster.grantOf(self)?.admin === true) && !roster.cardOf(peerId)?.addresses.length
  if (sighting === undefined) return dialsThisAdmin
  if (!isSilentFor(settings.missingAfter, sighting.lastSeen)) return false
  // In a large mesh each node links with a few others, and after a restart with a different few.
  return (
    failing.has(peerId) ||
    (!sighting.isElsewhere && (dialsThisAdmin || hasFewPartners(roster, peerId, settings.neighbours)))
  )
}

export function failingPeers({ networking }: StatusSource): Set<string | undefined> {
  return new Set(networking?.mesh.neighbours.failures().map(({ peerId }) => peerId))
}

function hasFewPartners(roster: Directory, peerId: string, few: number): boolean {
  const rights = roster.rightsOf(peerId)
  if (rights.write.isAll) return roster.size <= few + 1 || roster.grantOf(peerId)?.admin === true
  return new Set(partnersOf(roster, rights).filter((one) => one !== peerId && roster.isMember(one))).size <= few
}

/** A time in the future comes from a clock that has been set back since, and proves no recent contact. */
function isSilentFor(ms: number, lastSeen: number | null): boolean {
  return lastSeen === null || Math.abs(systemRuntime.wallMs() - lastSeen) >= ms
}

/** No other admin has a grant of the listed form. A founder of protocol 1 is known by its serial. */
function isFounder(grant: Grant | undefined): boolean {
  if (grant?.access === undefined || !isListed(grant.access)) return false
  return grant.admin || (grant.protocol === 0 && grant.serial === 1)
}
