import prettyMs from 'pretty-ms'
import { covers, type Grant } from '../../membership/notices.js'
import { takersOf } from '../../membership/takers.js'
import { messageOf } from '../../model/errors.js'
import { counted, quoted } from '../../model/wording.js'
import { Goodbye, Reason } from '../../network/link/goodbye.js'
import type { Link } from '../../network/link/link.js'
import type { Store } from '../../store/store.js'
import type { Problem } from '../public/types.js'
import type { StatusSource } from './status.js'
import { storeProblems } from './store-problems.js'

/** Well above what the delay of a slow line adds to the measure. */
const maxSkewMs = 5 * 60_000

const told = (reason: number): string => new Goodbye(reason, 'theirs').message

/** Everything that a person should look into, each thing once. */
export function problemsOf(source: StatusSource, self: string): Problem[] {
  const { store, roster, networking, subscribe } = source
  const grant = roster.grantOf(self)
  const links = networking?.mesh.links.all() ?? []
  const compared = links.filter(({ sync }) => sync.agreement.agrees)
  const problems = [
    ...membershipProblem(grant),
    ...storeProblems(store),
    ...networkProblems(source),
    ...deliveryProblems(source, self),
    ...aheadProblem(links),
    ...subscriptionProblems(store, grant, subscribe, compared),
    ...clockProblem(links),
  ]
  return [...new Map(problems.map((problem) => [problem.message, problem])).values()]
}

export function membershipProblem(grant: Grant | undefined): Problem[] {
  if (grant !== undefined) return grant.role === undefined ? [{ code: 'REVOKED', message: told(Reason.revoked) }] : []
  const message = 'This node has a new identity, and no grant yet. Run "peelsync join" with a new ticket.'
  return [{ code: 'NO_GRANT', message }]
}

/** Subscriptions that bring nothing. `compared` are links over which this node has had all that there was. */
export function subscriptionProblems(
  store: Store,
  grant: Grant | undefined,
  subscribe: readonly string[],
  compared: readonly Link[],
): Problem[] {
  const granted = grant?.collections ?? []
  const barred = subscribe.filter((name) => !covers(granted, name))
  const unknown = subscribe
    .filter((name) => store.collection(name).id === 0 && !granted.includes(name))
    .filter((name) => compared.some(({ sync }) => sync.terms.peerMaySend && sync.terms.shares(name)))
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
  const skews = links.map(({ peerId, sync }) => ({ peerId, skewMs: sync.clock.skewMs ?? 0 }))
  const off = skews.filter(({ skewMs }) => Math.abs(skewMs) > maxSkewMs)
  if (off.length === 0) return []
  const [{ peerId, skewMs }] = off.toSorted((a, b) => Math.abs(b.skewMs) - Math.abs(a.skewMs))
  const by = `${prettyMs(Math.abs(skewMs), { verbose: true, unitCount: 1 })} ${skewMs > 0 ? 'ahead of' : 'behind'}`
  const others = off.length > 1 ? `, and those of ${counted(off.length - 1, 'more peer')} are off too` : ''
  const message = `The clock of ${peerId} is ${by} this node's${others}. Set the wrong one: the later time wins a conflict.`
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

/** Undelivered writes are a problem only once it is plain that they are not on their way. */
function deliveryProblems({ store, roster, networking, subscribe }: StatusSource, self: string): Problem[] {
  const grant = roster.grantOf(self)
  if (grant?.role === undefined) return []
  const failing = new Set(networking?.mesh.neighbours.failures().map(({ peerId }) => peerId))
  const isSent = (name: string): boolean =>
    grant.role === 'writer' && covers(grant.collections, name) && covers(subscribe, name)
  const isCutOff = (name: string): boolean => {
    const takers = takersOf(roster, self, name)
    return takers.some((peer) => failing.has(peer)) && !takers.some((peer) => networking?.mesh.links.to(peer))
  }
  const problem = (names: string[], why: string): Problem[] =>
    names.length === 0 ? [] : [{ code: 'UNDELIVERED', message: `Writes to ${quoted(names)} are undelivered: ${why}` }]
  const pending = [...store.deliveries.pending().keys()]
  return [
    ...problem(
      pending.filter((name) => !isSent(name)),
      'the grant or the setting "subscribe" keeps this node from sending them. Export them, and import them on a writer.',
    ),
    ...problem(pending.filter(isSent).filter(isCutOff), 'no member that would take them can be reached.'),
  ]
}

function aheadProblem(links: readonly Link[]): Problem[] {
  const writers = links.filter(({ sync }) => sync.terms.peerMaySend).map(({ sync }) => sync)
  const names = [...new Set(writers.flatMap(({ agreement }) => agreement.aheadIn))].filter((name) =>
    writers.every(({ terms, agreement }) => !terms.shares(name) || agreement.aheadIn.includes(name)),
  )
  if (names.length === 0) return []
  const wayOut = 'If the writers will never have them, as after a member was revoked, run "peelsync sync --realign".'
  return [
    { code: 'AHEAD', message: `This reader holds records of ${quoted(names)} that no linked writer has. ${wayOut}` },
  ]
}
