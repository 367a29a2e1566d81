import { failure } from '../model/errors.js'
import { withSignals } from '../model/signal.js'
import { checkCollectionName } from '../model/validation.js'
import type { Mesh } from '../network/mesh.js'
import { requireAddress } from './addresses.js'
import { countsOf } from './status.js'
import { systemRuntime } from './system-runtime.js'
import type { SyncOptions, SyncResult } from './types.js'

export interface SyncingNode {
  checkAllowed(): void
  /** Goes on the network if need be, which counts against the timeout. */
  mesh(): Promise<Mesh>
}

/** A user's call of `sync`: its checks, its deadline, and the result as the user sees it. */
export async function runSync(options: SyncOptions, node: SyncingNode): Promise<SyncResult> {
  const { address, collection, dryRun, timeoutMs, signal, onProgress } = options
  if (collection !== undefined) checkCollectionName(collection)
  if (timeoutMs !== undefined && !(timeoutMs > 0)) throw failure('INVALID_INPUT', 'A timeout must be above zero.')
  const request = { address: address === undefined ? undefined : requireAddress(address), collection, dryRun }
  node.checkAllowed()

  const deadline = new AbortController()
  const expire = (): void => {
    const wayOut = 'What arrived is kept; run it again to go on.'
    deadline.abort(failure('TIMEOUT', `The sync timed out after ${(timeoutMs ?? 0) / 1000} s. ${wayOut}`))
  }
  const cancelDeadline = timeoutMs === undefined ? undefined : systemRuntime.after(timeoutMs, expire)
  try {
    const mesh = await node.mesh()
    const { costs, ms, peers, unreachable } = await withSignals([signal, deadline.signal], (either) =>
      mesh.sync({ ...request, signal: either, onProgress }),
    )
    const { toSend, toReceive } = costs
    const counted = { inSync: toSend + toReceive === 0, ...countsOf(costs), ms: Math.round(ms), peers, unreachable }
    return dryRun ? { ...counted, toSend, toReceive } : counted
  } finally {
    cancelDeadline?.()
  }
}
