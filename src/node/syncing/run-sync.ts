import { failure, type PeelsyncError } from '../../model/errors.js'
import { withSignals } from '../../model/signal.js'
import { checkCollectionName, defaultCollection } from '../../model/validation.js'
import { counted, quoted } from '../../model/wording.js'
import type { Mesh } from '../../network/mesh.js'
import type { SyncOutcome } from '../../network/on-demand/sync-now.js'
import { addCosts } from '../../sync/wire/report.js'
import type { Presence } from '../online/presence.js'
import type { DeliveryOptions, SetAside, SyncOptions, SyncResult } from '../public/types.js'
import { requireAddress } from '../settings/addresses.js'
import {
  clockProblem,
  membershipProblem,
  nameProblems,
  strandedProblem,
  subscriptionProblems,
} from '../status/problems.js'
import { statusSourceOf } from '../status/source.js'
import { countsOf } from '../status/status.js'
import { systemRuntime } from '../system/system-runtime.js'
import { rowsNoWriterHas, setRowsAside } from './realign.js'

/** A user's call of `sync`: its checks, its deadline, and the result as the user sees it. */
export async function runSync(options: SyncOptions, node: Presence): Promise<SyncResult> {
  const { address, collection, dryRun, realign, timeoutMs, onProgress } = options
  if (collection !== undefined) checkCollectionName(collection)
  const request = { address: address === undefined ? undefined : requireAddress(address), collection, dryRun }
  const expired = (): PeelsyncError =>
    failure(
      'TIMEOUT',
      `The sync timed out after ${(timeoutMs ?? 0) / 1000} s. What arrived is kept; run it again to go on.`,
    )
  return withDeadline(options, expired, async (signal) => {
    checkMaySync(node)
    const { write, read } = node.membership.rights
    if (realign && write.contains(read)) {
      throw failure('NOT_ALLOWED', 'Only a reader can be realigned. A writer sends what it holds to its peers instead.')
    }
    const mesh = await meshOf(node)
    const sync = (): Promise<SyncOutcome> => mesh.sync({ ...request, signal, onProgress })
    const first = await sync()
    if (!dryRun) await node.catchUpForgetting()
    if (!realign || dryRun) return resultOf(first, options, node)
    const setAside: SetAside[] = []
    for (const [name, rows] of rowsNoWriterHas(first.synced)) {
      setAside.push(await setRowsAside(node.folder, name, rows))
      // Whatever this node wrote there while it could is now either with the writers or in that file.
      node.folder.store.deliveries.deliver(name, node.folder.store.deliveries.written(name))
    }
    if (setAside.length === 0) return { ...resultOf(first, options, node), setAside }
    // The versions that those had superseded are missing now.
    const second = await sync()
    addCosts(second.costs, first.costs)
    return { ...resultOf({ ...second, ms: first.ms + second.ms }, options, node), setAside }
  })
}

/** A user's call of `waitForDelivery`. */
export async function runDelivery(options: DeliveryOptions, node: Presence): Promise<void> {
  const { collection, timeoutMs = 60_000, signal } = options
  const { deliveries } = node.folder.store
  if (collection !== undefined) checkCollectionName(collection)
  const marks = new Map([...deliveries.pending()].filter(([name]) => name === (collection ?? name)))
  let mesh: Mesh | undefined
  const expired = (): PeelsyncError => {
    const open = [...marks].filter(([name, mark]) => deliveries.undelivered(name, mark) > 0)
    const writes = open.reduce((sum, [name, mark]) => sum + deliveries.undelivered(name, mark), 0)
    const what = `${counted(writes, 'write')} to ${quoted(open.map(([name]) => name))}`
    const why = mesh?.whyUndelivered(open.at(0)?.[0] ?? '') ?? 'This node was still going on the network.'
    return failure('TIMEOUT', `After ${timeoutMs / 1000} s, no peer is known to have ${what}. ${why}`)
  }
  await withDeadline({ timeoutMs, signal }, expired, async (either) => {
    if (marks.size === 0) return
    checkMaySync(node)
    const sent = node.membership.rights.write.and(node.subscribed)
    const stranded = [...marks.keys()].filter((name) => !sent.covers(name))
    if (stranded.length > 0) {
      throw failure(
        'NOT_ALLOWED',
        `This node may not send ${quoted(stranded)}, so its writes there cannot be delivered.`,
      )
    }
    mesh = await meshOf(node)
    await mesh.deliver(marks, either)
  })
}

function checkMaySync(node: Presence): void {
  node.checkNotPaused()
  for (const { message } of membershipProblem(node.membership.roster, node.membership.peerId))
    throw failure('REFUSED', message)
}

/** Goes on the network if need be, which counts against the caller's timeout. */
async function meshOf(node: Presence): Promise<Mesh> {
  return (await node.change(() => node.goOnline())).mesh
}

async function withDeadline<T>(
  { timeoutMs, signal }: Pick<SyncOptions, 'timeoutMs' | 'signal'>,
  expired: () => PeelsyncError,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  if (timeoutMs !== undefined && !(timeoutMs > 0)) throw failure('INVALID_INPUT', 'A timeout must be above zero.')
  const deadline = new AbortController()
  const cancel = timeoutMs === undefined ? undefined : systemRuntime.after(timeoutMs, () => deadline.abort(expired()))
  try {
    return await withSignals([signal, deadline.signal], work)
  } finally {
    cancel?.()
  }
}

function resultOf(outcome: SyncOutcome, { collection, dryRun }: SyncOptions, node: Presence): SyncResult {
  const { costs, ms, synced, unreachable, undelivered } = outcome
  const { toSend, toReceive } = costs
  const isAhead = synced.some(({ ahead }) => ahead.size > 0)
  if (collection !== undefined && toReceive === 0 && !isAhead) checkKnown(collection, node)
  const peers = synced.map(({ link }) => link.peerId)
  const warnings = warningsOf(outcome, node, collection === undefined && !dryRun)
  const inSync = toSend + toReceive === 0 && !isAhead
  const result = { inSync, ...countsOf(costs), ms: Math.round(ms), peers, unreachable, undelivered, warnings }
  return dryRun ? { ...result, toSend, toReceive } : result
}

/** A name that neither holds records nor stands in this node's grant is most likely misspelt. */
function checkKnown(name: string, { folder: { store }, membership }: Presence): void {
  if (store.collection(name).id !== 0 || name === defaultCollection || membership.rights.read.names.has(name)) return
  throw failure('NOT_FOUND', `Nothing was synced: neither this node nor its peers have a collection ${quoted([name])}.`)
}

function warningsOf({ synced }: SyncOutcome, node: Presence, comparedAll: boolean): string[] {
  const links = synced.map(({ link }) => link)
  const aheads = synced.flatMap(
    ({
      link: {
        sync: { terms },
      },
      ahead,
    }) =>
      Array.from(ahead, ([name, { versions }]) => {
        const what = `${counted(versions, 'record')} of ${quoted([name])}`
        return terms.sends.covers(name)
          ? `The reader ${terms.label} holds ${what} that this node lacks.`
          : `This reader holds ${what} that the writer ${terms.label} lacks.`
      }),
  )
  const wayBack =
    rowsNoWriterHas(synced).size > 0
      ? ['If the writers will never have them, as after a member was revoked, run "peelsync sync --realign".']
      : []
  const source = statusSourceOf(node)
  const problems = [
    ...(node.membership.isAdmin ? [] : nameProblems(source)),
    ...strandedProblem(source),
    ...subscriptionProblems(source, comparedAll ? links : []),
    ...clockProblem(links),
  ]
  return [...aheads, ...wayBack, ...problems.map(({ message }) => message)]
}
