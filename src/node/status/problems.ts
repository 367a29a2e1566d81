import prettyMs from 'pretty-ms'
import type { Directory } from '../../membership/directory.js'
import { oldestProtocolOf, outdatedMembers } from '../../membership/membership.js'
import { subscribedTo } from '../../membership/notices.js'
import { takersOf } from '../../membership/takers.js'
import { messageOf } from '../../model/errors.js'
import { Scope } from '../../model/scope.js'
import { counted, listed, quoted } from '../../model/wording.js'
import { Goodbye, Reason } from '../../network/link/goodbye.js'
import type { Link } from '../../network/link/link.js'
import type { Problem } from '../public/types.js'
import { failingPeers } from './members.js'
import { forgettingProblems } from './forgetting-problems.js'
import type { StatusSource } from './source.js'
import { storeProblems } from './store-problems.js'

/** Well above what the delay of a slow line adds to the measure. */
const maxSkewMs = 5 * 60_000

const told = (reason: number): string => new Goodbye(reason, 'theirs').message

/** Everything that a person should look into, each thing once. */
export function problemsOf(source: StatusSource): Problem[] {
  const { store, roster, self, networking } = source
  const links = networking?.mesh.links.all() ?? []
  const compared = links.filter(({ sync }) => sync.agreement.agrees)
  const problems = [
    ...membershipProblem(roster, self),
    ...nameProblems(source),
    ...outdatedProblem(source),
    ...storeProblems(store),
    ...forgettingProblems(source),
    ...networkProblems(source),
    ...strandedProblem(source),
    ...cutOffProblem(source),
    ...aheadProblem(links),
    ...subscriptionProblems(source, compared),
    ...clockProblem(links),
  ]
  return [...new Map(problems.map((problem) => [problem.message, problem])).values()]
}

export function membershipProblem(roster: Directory, self: string): Problem[] {
  const grant = roster.grantOf(self)
  if (roster.isMember(self)) return []
  if (grant !== undefined && grant.access === undefined) return [{ code: 'REVOKED', message: told(Reason.revoked) }]
  const message =
    grant === undefined
      ? 'This node has a new identity, and no grant yet. Run "peelsync join" with a new ticket.'
      : 'The admin that signed this node\'s grant has been removed. An admin can run "peelsync grant" for it, or give it a new ticket.'
  return [{ code: 'NO_GRANT', message }]
}

export function nameProblems({ roster, self, founder }: StatusSource): Problem[] {
  const hasLost = (peerId: string): boolean =>
    roster.isMember(peerId) && roster.grantOf(peerId)?.names.length !== 0 && roster.nameOf(peerId) === undefined
  const claimOf = (peerId: string): string => roster.grantOf(peerId)?.names.at(0)?.name ?? ''
  if (hasLost(self)) {
    const what = `Another member holds the name "${claimOf(self)}", so this node has lost it, and the rights that hung on it.`
    return [
      { code: 'NAME_LOST', message: `${what} An admin can give it another with "peelsync grant ${self} --name".` },
    ]
  }
  const losers =
    founder || roster.grantOf(self)?.admin ? roster.allGrants().filter(({ peerId }) => hasLost(peerId)) : []
  if (losers.length === 0) return []
  const who = listed(losers.map(({ peerId }) => `${peerId} (was "${claimOf(peerId)}")`))
  const wayOut = 'Revoke a device that was replaced, or give it another name with "peelsync grant --name".'
  return [{ code: 'NAME_LOST', message: `These members have lost their name to another: ${who}. ${wayOut}` }]
}

function outdatedProblem({ store, roster, self, founder, networking, settings }: StatusSource): Problem[] {
  const problem = (peers: string[], what: string): Problem[] =>
    peers.length === 0
      ? []
      : [{ code: 'OUTDATED', message: `${what}: ${listed(peers.map((one) => roster.labelOf(one)))}. Upgrade them.` }]
  // Before the cluster is upgraded, a node that holds a lifetime turns them away on its own.
  const turnsAway = roster.isUpgraded ? founder || roster.grantOf(self)?.admin : oldestProtocolOf(roster, store) > 1
  if (turnsAway) {
    return problem(
      outdatedMembers(roster, self),
      'These members are turned away, unless they have come to speak wire protocol 2',
    )
  }
  const subscribed = subscribedTo(settings.subscribe)
  const links = subscribed.isAll || subscribed.prefixes.size === 0 ? [] : (networking?.mesh.links.all() ?? [])
  return problem(
    links.filter(({ sync }) => sync.terms.protocol === 1).map(({ peerId }) => peerId),
    'The patterns in "subscribe" bring no new collection from these members, which speak only wire protocol 1',
  )
}

/** Subscriptions that bring nothing. `compared` are links over which this node has had all that there was. */
export function subscriptionProblems(
  { store, roster, self, settings }: StatusSource,
  compared: readonly Link[],
): Problem[] {
  const granted = roster.isMember(self) ? roster.rightsOf(self).read : Scope.all
  const subscriptions = settings.subscribe.map((pattern) => ({ pattern, scope: Scope.ofPatterns([pattern]) }))
  const barred = subscriptions.filter(({ scope }) => !granted.overlaps(scope)).map(({ pattern }) => pattern)
  const unknown = subscriptions
    .filter(
      ({ pattern, scope }) => !scope.isAll && store.collections(scope, 1).length === 0 && !granted.names.has(pattern),
    )
    .filter(({ scope }) => compared.some(({ sync }) => sync.terms.takes.contains(scope)))
    .map(({ pattern }) => pattern)
  const problem = (names: string[], what: string): Problem[] =>
    names.length === 0
      ? []
      : [{ code: 'EMPTY_SUBSCRIPTION', message: `This node subscribes to ${quoted(names)}, ${what}` }]
  return [
    ...problem(barred, 'which its grant does not cover.'),
    ...problem(unknown, 'of which no peer has any record. Check the spelling in the setting "subscribe".'),
  ]
}

/** A wrong clock loses no write, but it decides which side of a conflict is shown, and when tickets expire. */
export function clockProblem(links: readonly Link[]): Problem[] {
  const skews = links.map(({ sync }) => ({ label: sync.terms.label, skewMs: sync.clock.skewMs ?? 0 }))
  const off = skews.filter(({ skewMs }) => Math.abs(skewMs) > maxSkewMs)
  if (off.length === 0) return []
  const [{ label, skewMs }] = off.toSorted((a, b) => Math.abs(b.skewMs) - Math.abs(a.skewMs))
  const by = `${prettyMs(Math.abs(skewMs), { verbose: true, unitCount: 1 })} ${skewMs > 0 ? 'ahead of' : 'behind'}`
  const others = off.length > 1 ? `, and those of ${counted(off.length - 1, 'more peer')} are off too` : ''
  const message = `The clock of ${label} is ${by} this node's${others}. Set the wrong one: the later time wins a conflict.`
  return [{ code: 'CLOCK_SKEW', message }]
}

function networkProblems({ roster, networking }: StatusSource): Problem[] {
  const problems: Problem[] = []
  if (networking?.mesh.hasTwin) problems.push({ code: 'DUPLICATE_IDENTITY', message: told(Reason.duplicateIdentity) })
  for (const { address, peerId, error } of networking?.mesh.neighbours.failures() ?? []) {
    const reason = error instanceof Goodbye ? error.reason : undefined
    if (reason === Reason.duplicateIdentity) problems.push({ code: 'DUPLICATE_IDENTITY', message: messageOf(error) })
    // A member's own failures stand beside it among the peers.
    else if (address !== undefined && !roster.isMember(peerId ?? '')) {
      problems.push({
        code: reason === undefined ? 'UNREACHABLE' : 'REFUSED',
        message: `${address}: ${messageOf(error)}`,
      })
    }
  }
  if (networking?.replicator.hasRoom === false) {
    const message = 'The disk is full, so this node takes no records. It goes on by itself once there is room.'
    problems.push({ code: 'DISK_FULL', message })
  }
  return problems
}

/** Writes that this node may not send any more, as after its rights were narrowed. */
export function strandedProblem({ store, roster, self, settings }: StatusSource): Problem[] {
  const sent = roster.rightsOf(self).write.and(subscribedTo(settings.subscribe))
  const names =
    roster.isMember(self) && !sent.isAll
      ? [...store.deliveries.pending().keys()].filter((name) => !sent.covers(name))
      : []
  if (names.length === 0) return []
  const writes = counted(
    names.reduce((sum, name) => sum + store.deliveries.undelivered(name), 0),
    'write',
  )
  const why = 'the grant or the setting "subscribe" keeps this node from sending them'
  const wayOut = 'Get the right back, or export them and import them on a writer.'
  return [{ code: 'UNDELIVERED', message: `Writes to ${quoted(names)} are undelivered: ${why} (${writes}). ${wayOut}` }]
}

/** Other undelivered writes are a problem only once it is plain that they are not on their way. */
function cutOffProblem(source: StatusSource): Problem[] {
  const { store, roster, self, networking, settings } = source
  const failing = failingPeers(source)
  const sent = roster.rightsOf(self).write.and(subscribedTo(settings.subscribe))
  const names = [...(failing.size === 0 ? [] : store.deliveries.pending(sent).keys())].filter((name) => {
    const takers = takersOf(roster, self, name)
    return takers.some((peer) => failing.has(peer)) && !takers.some((peer) => networking?.mesh.links.to(peer))
  })
  const message = `Writes to ${quoted(names)} are undelivered: no member that would take them can be reached.`
  return names.length === 0 ? [] : [{ code: 'UNDELIVERED', message }]
}

function aheadProblem(links: readonly Link[]): Problem[] {
  const names = [...new Set(links.flatMap(({ sync }) => sync.agreement.aheadIn))].filter((name) =>
    links.every(({ sync }) => !sync.terms.takes.covers(name) || sync.agreement.aheadIn.includes(name)),
  )
  if (names.length === 0) return []
  const wayOut = 'If the writers will never have them, as after a member was revoked, run "peelsync sync --realign".'
  return [
    { code: 'AHEAD', message: `This reader holds records of ${quoted(names)} that no linked writer has. ${wayOut}` },
  ]
}
