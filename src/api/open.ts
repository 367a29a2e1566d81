import type { NodeOptions } from '../node/node-options.js'
import { handleOf, type PeelsyncNode } from '../node/public/handle.js'
import { resolveDir } from '../node/system/paths.js'

export interface OpenOptions extends NodeOptions {
  /** Serve the HTTP API and the status page, at `host:port` or where a daemon would. Commands then work beside it. */
  readonly api?: boolean | string | undefined
  /** Names other than its own address that the API answers to. */
  readonly apiHosts?: readonly string[] | undefined
}

/** Runs a node in this process. It dials the members that it knows, and listens only if `listen` says where. */
export async function open({
  dir: given,
  live = true,
  logger,
  api = false,
  ...input
}: OpenOptions = {}): Promise<PeelsyncNode> {
  const [{ LocalNode }, { loadSettings }] = await Promise.all([
    import('../node/local-node.js'),
    import('../node/settings/settings.js'),
  ])
  const dir = resolveDir(given)
  const settings = loadSettings(dir, typeof api === 'boolean' ? input : { ...input, api })
  const local = await LocalNode.open({ dir, settings, keepsLinks: live, log: logger, isProgram: true })
  if (api === false) return handleOf(local)
  try {
    return handleOf(await (await import('./serving.js')).serveForProgram(local, settings, logger))
  } catch (error) {
    await local.close()
    throw error
  }
}
