import { randomBytes } from 'node:crypto'
import { existsSync, rmSync } from 'node:fs'
import { raceSignal } from 'race-signal'
import { decodeTicket } from '../membership/ticket.js'
import { failure, messageOf } from '../model/errors.js'
import type { Log } from '../model/runtime.js'
import { Signal } from '../model/signal.js'
import { withReserve } from '../node/folder/reserve.js'
import { LocalNode } from '../node/local-node.js'
import type { Backend } from '../node/public/backend.js'
import { handleOf } from '../node/public/handle.js'
import type { Status, StatusOptions } from '../node/public/types.js'
import { defaultListen, type Settings } from '../node/settings/settings.js'
import { writeSecretFile } from '../node/system/files.js'
import { pathsIn } from '../node/system/paths.js'
import { type DaemonInfo, findDaemon, readToken } from './client/daemon-file.js'
import { PendingJoin } from './pending-join.js'
import { type Api, createApi } from './server/server.js'

const defaultApi = { host: '127.0.0.1', port: 4748 }
const minTokenLength = 16
/** A command that is writing to the folder lets go of it in a moment. */
const lockWaitMs = 5_000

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
  const other = findDaemon(dir)
  if (other !== undefined) {
    const wayOut = 'Stop it with "peelsync stop", or give this one another folder with --dir.'
    throw failure(
      'FOLDER_IN_USE',
      `A daemon is already running on the folder ${dir}, as process ${other.pid}. ${wayOut}`,
    )
  }
  const listen = settings.listen ?? defaultListen
  const local = await LocalNode.open({ dir, settings: { ...settings, listen }, keepsLinks: true, log, lockWaitMs })
  const stopAsked = new Signal()
  // Listened for from here, since the API answers before the start is over.
  const stopped = stopAsked.next()
  let url: string | null = null
  let api: Api | undefined
  const unguarded: Backend = { ...handleOf(local), data: local.data }
  const joining = settings.join === undefined ? undefined : new PendingJoin(unguarded, settings.join, log)
  const status = async (options?: StatusOptions): Promise<Status> => {
    const own = await local.status(options)
    return { ...own, api: url, problems: [joining?.problem ?? [], own.problems].flat() }
  }
  try {
    const node: Backend = { ...(joining?.guarded() ?? unguarded), status }
    const hosts = [...settings.apiHosts, settings.api?.host.toLowerCase() ?? []].flat()
    api = createApi({ node, log, stop: () => stopAsked.emit(), token: withReserve(dir, () => ensureToken(dir)), hosts })
    url = await serve(api, settings)
    await joining?.begin(signal)
    const { peerId, name, addresses, problems, paused } = await status({ maxCollections: 0, maxPeers: 0 })
    const info: DaemonInfo = { pid: process.pid, api: url }
    withReserve(dir, () => writeSecretFile(pathsIn(dir).daemon, JSON.stringify(info)))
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
    rmSync(pathsIn(dir).daemon, { force: true })
    await api?.close()
    await local.close()
  }
  log.info({}, 'stopped')
}

function ensureToken(dir: string): string {
  const { apiToken } = pathsIn(dir)
  if (!existsSync(apiToken)) writeSecretFile(apiToken, `${randomBytes(32).toString('base64url')}\n`)
  const token = readToken(dir)
  if (token.length < minTokenLength || !/^[!-~]+$/.test(token)) {
    throw failure(
      'DAMAGED',
      `${apiToken} must hold ${minTokenLength} or more visible ASCII characters. Delete it to get a new token.`,
    )
  }
  return token
}

/** Commands find the API through the folder, so when nobody asked for the usual port, any other does as well. */
async function serve(api: Api, settings: Settings): Promise<string> {
  const { host, port } = settings.api ?? defaultApi
  try {
    return await api.listen(host, port)
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') {
      throw failure('INVALID_SETTING', `Cannot serve the API on ${host}:${port}: ${messageOf(error)}.`, error)
    }
    if (settings.api === undefined) return api.listen(host, 0)
    const wayOut = 'Stop what uses it, or pass another with --api; port 0 picks a free one.'
    throw failure('ADDRESS_IN_USE', `The API's port ${host}:${port} is already in use. ${wayOut}`, error)
  }
}
