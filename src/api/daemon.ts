import { raceSignal } from 'race-signal'
import { decodeTicket } from '../membership/ticket.js'
import { failure } from '../model/errors.js'
import type { Log } from '../model/runtime.js'
import { Signal } from '../model/signal.js'
import { findProgram, waitForProgramMs } from '../node/folder/program-mark.js'
import { LocalNode } from '../node/local-node.js'
import type { Backend } from '../node/public/backend.js'
import { handleOf } from '../node/public/handle.js'
import type { Status, StatusOptions } from '../node/public/types.js'
import { defaultListen, type Settings } from '../node/settings/settings.js'
import { findDaemon } from './client/daemon-file.js'
import { PendingJoin } from './pending-join.js'
import { Serving } from './serving.js'

/** A command that is writing to the folder lets go of it in a moment. */
const waitForCommandMs = 5_000

export interface DaemonOptions {
  readonly dir: string
  readonly settings: Settings
  readonly log: Log
  /** Stops the daemon cleanly. */
  readonly signal: AbortSignal
}

/** Runs a node that keeps links and serves the HTTP API. Resolves after a clean stop. */
export async function runDaemon({ dir, settings, log, signal }: DaemonOptions): Promise<void> {
  if (settings.join !== undefined) decodeTicket(settings.join)
  const isProgramIn = findProgram(dir) !== undefined
  const other = isProgramIn ? undefined : findDaemon(dir)
  if (other !== undefined) {
    const wayOut = 'Stop it with "peelsync stop", or give this one another folder with --dir.'
    throw failure(
      'FOLDER_IN_USE',
      `A daemon is already running on the folder ${dir}, as process ${other.pid}. ${wayOut}`,
    )
  }
  const listen = settings.listen ?? defaultListen
  const lockWaitMs = isProgramIn ? waitForProgramMs : waitForCommandMs
  const local = await LocalNode.open({ dir, settings: { ...settings, listen }, keepsLinks: true, log, lockWaitMs })
  const stopAsked = new Signal()
  // Listened for from here, since the API answers before the start is over.
  const stopped = stopAsked.next()
  const serving = new Serving(dir, settings)
  const unguarded: Backend = { ...handleOf(local), data: local.data }
  const joining = settings.join === undefined ? undefined : new PendingJoin(unguarded, settings.join, log)
  const status = async (options?: StatusOptions): Promise<Status> => {
    const own = await local.status(options)
    return { ...own, api: serving.url, problems: [joining?.problem ?? [], own.problems].flat() }
  }
  try {
    const node: Backend = { ...(joining?.guarded() ?? unguarded), status }
    const url = await serving.listen({ node, log, stop: () => stopAsked.emit() })
    await joining?.begin(signal)
    const { peerId, name, addresses, problems, paused } = await status({ maxCollections: 0, maxPeers: 0 })
    serving.announce(url)
    log.info(
      { member: name ?? undefined, peerId, addresses, api: url, dir },
      paused ? 'running, and paused' : 'running',
    )
    for (const { message } of problems) log.warn({}, message)
    await raceSignal(stopped, signal)
  } catch (error) {
    if (error !== signal.reason) throw error
  } finally {
    joining?.end()
    await serving.close()
    await local.close()
  }
  log.info({}, 'stopped')
}
