import type { Log } from '../model/runtime.js'
import { handleOf, type PeelsyncNode } from './public/handle.js'
import type { SettingsInput } from './settings/settings.js'
import { resolveDir } from './system/paths.js'

export interface OpenOptions extends SettingsInput {
  /** The data folder, which is made if need be. By default `PEELSYNC_DIR`, else the platform's place for data. */
  readonly dir?: string | undefined
  /** With false, the node keeps no links, and goes on the network only for a `sync` or a `join`. */
  readonly live?: boolean | undefined
  /** A pino logger, or anything with its four methods. By default nothing is logged. */
  readonly logger?: Log | undefined
}

/** Runs a node in this process. It dials the members that it knows, and listens only if `listen` says where. */
export async function open({ dir: given, live = true, logger, ...input }: OpenOptions = {}): Promise<PeelsyncNode> {
  const [{ LocalNode }, { loadSettings }] = await Promise.all([
    import('./local-node.js'),
    import('./settings/settings.js'),
  ])
  const dir = resolveDir(given)
  return handleOf(await LocalNode.open({ dir, settings: loadSettings(dir, input), keepsLinks: live, log: logger }))
}
