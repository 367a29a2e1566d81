// Whose notices a node holds. Until the cluster is upgraded, everyone's. After that, those of admins, of relays, and of
// members that it could exchange records with, now or by an earlier grant of theirs. So a device pays nothing for its fleet.
import type { Directory } from './directory.js'
import type { Grant, Notice } from './notices.js'
import { isOrWasAdmin } from './precedence.js'
import { couldExchange, isListed, type Rights } from './rights.js'

/** A relay must know every member that could ask it for a circuit. */
export function holdsAll(roster: Directory, node: string): boolean {
  return !roster.isUpgraded || relaysForAll(roster, node) || (roster.grantOf(node)?.rights.read.isAll ?? false)
}

export function relaysForAll(roster: Directory, peerId: string): boolean {
  return roster.relays.has(peerId) && mayRelayForAll(roster.grantOf(peerId))
}

/** Any member can call itself a relay. That must not show the fleet to a device that is confined by patterns. */
export function mayRelayForAll(grant: Grant | undefined): boolean {
  return grant?.access !== undefined && (isListed(grant.access) || grant.rights.read.isAll)
}

export function concerns(roster: Directory, node: string, grant: Grant): boolean {
  if (holdsAll(roster, node) || concernsAll(roster, grant)) return true
  const own = roster.grantOf(node)
  // Whoever could be fooled by one claim to a name must hear of the others.
  return [grant, ...roster.rivalsOf(grant)].some(
    ({ peerId, reach }) => peerId === node || (own !== undefined && couldExchange(own.rights, reach)),
  )
}

export function concernsAll(roster: Directory, grant: Grant): boolean {
  return !roster.isUpgraded || isOrWasAdmin(grant) || relaysForAll(roster, grant.peerId)
}

/** The nodes that a grant concerns, and perhaps a few more, unless it concerns all. */
export function audienceOf(roster: Directory, grant: Grant): Set<string> {
  const partners = [grant, ...roster.rivalsOf(grant)].flatMap(({ peerId, reach }) => [
    peerId,
    ...partnersOf(roster, reach),
  ])
  return new Set([...roster.readersOfAll, ...roster.relays, ...partners])
}

/** The members whose notices both nodes hold. Undefined if that is all of them. */
export function commonMembers(roster: Directory, a: string, b: string): Grant[] | undefined {
  const [narrow, other] = holdsAll(roster, a) ? [b, a] : [a, b]
  if (holdsAll(roster, narrow)) return undefined
  const grantsOf = (peers: Iterable<string>): Grant[] => [...peers].flatMap((peer) => roster.grantOf(peer) ?? [])
  const own = roster.grantOf(narrow)
  const near = grantsOf([narrow, ...(own === undefined ? [] : partnersOf(roster, own.rights))])
  const candidates = [...grantsOf([other, ...roster.admins, ...roster.relays]), ...near]
  const all = new Set([...candidates, ...near.flatMap((grant) => roster.rivalsOf(grant))])
  return [...all].filter((grant) => isCommon(roster, a, b, grant))
}

export function isCommon(roster: Directory, a: string, b: string, grant: Grant): boolean {
  return grant.peerId === a || grant.peerId === b || (concerns(roster, a, grant) && concerns(roster, b, grant))
}

/** The order in which a peer can judge each notice by those before it. A card follows its member's grant. */
export function inSendingOrder(roster: Directory, notices: readonly Notice[], receiver: string): Notice[] {
  const placeOf = ({ peerId }: Notice): number => {
    const grant = roster.grantOf(peerId)
    if (grant === undefined || grant.admin) return 0
    if (peerId === receiver) return 1
    // An admin's removal comes after the grants that the founder has signed in its stead, so that nobody drops out.
    if (grant.wasAdmin) return 3
    const holdsContestedName = grant.names.some(
      ({ name }) => roster.claimants.get(name).size > 1 && roster.bestClaimTo(name)?.peerId === peerId,
    )
    return holdsContestedName ? 5 : grant.issuer === undefined ? 2 : 4
  }
  return notices
    .map((notice) => ({ notice, key: `${placeOf(notice)} ${notice.peerId} ${notice.kind === 'grant' ? 0 : 1}` }))
    .sort((a, b) => (a.key < b.key ? -1 : 1))
    .map(({ notice }) => notice)
}

/** The members that these rights meet, by any grant that they have had. */
export function partnersOf(roster: Directory, { write, read }: Rights): string[] {
  return [...roster.writers.overlapping(read), ...roster.readers.overlapping(write)]
}
