// Puts a node's API on its port, and leaves word in the folder of where that is.
import { randomBytes } from 'node:crypto'
import { existsSync, rmSync } from 'node:fs'
import { failure, messageOf } from '../model/errors.js'
import { type Log, silentLog } from '../model/runtime.js'
import { withReserve } from '../node/folder/reserve.js'
import type { LocalNode } from '../node/local-node.js'
import type { Backend } from '../node/public/backend.js'
import { handleOf } from '../node/public/handle.js'
import type { Settings } from '../node/settings/settings.js'
import { writeSecretFile } from '../node/system/files.js'
import { pathsIn } from '../node/system/paths.js'
import { type DaemonInfo, readToken } from './client/daemon-file.js'
import type { Served } from './server/call/route.js'
import { type Api, createApi } from './server/server.js'

const defaultApi = { host: '127.0.0.1', port: 4748 }
const minTokenLength = 16

export class Serving {
  /** Null until it listens. */
  url: string | null = null
  private readonly dir: string
  private readonly settings: Settings
  private api: Api | undefined

  constructor(dir: string, settings: Settings) {
    this.dir = dir
    this.settings = settings
  }

  async listen(served: Served): Promise<string> {
    const { dir, settings } = this
    const hosts = [...settings.apiHosts, settings.api?.host.toLowerCase() ?? []].flat()
    this.api = createApi({ ...served, token: withReserve(dir, () => ensureToken(dir)), hosts })
    return (this.url = await listen(this.api, settings))
  }

  /** From here on, commands go through the API. */
  announce(api: string): void {
    const info: DaemonInfo = { pid: process.pid, api }
    withReserve(this.dir, () => writeSecretFile(pathsIn(this.dir).daemon, JSON.stringify(info)))
  }

  async close(): Promise<void> {
    rmSync(pathsIn(this.dir).daemon, { force: true })
    await this.api?.close()
  }
}

/** The same node, whose `close` ends the API too. Nothing else does: the node is the program's. */
export async function serveForProgram(local: LocalNode, settings: Settings, log: Log = silentLog): Promise<Backend> {
  const serving = new Serving(local.folder.dir, settings)
  let closed: Promise<void> | undefined
  const node: Backend = {
    ...handleOf(local),
    data: local.data,
    status: async (options) => ({ ...(await local.status(options)), api: serving.url }),
    close: () => (closed ??= serving.close().finally(() => local.close())),
  }
  try {
    serving.announce(await serving.listen({ node, log, stop: undefined }))
  } catch (error) {
    await serving.close()
    throw error
  }
  return node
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
async function listen(api: Api, settings: Settings): Promise<string> {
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
