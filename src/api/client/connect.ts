import { failure } from '../../model/errors.js'
import { handleOf, type PeelsyncNode } from '../../node/public/handle.js'
import { knownOptions } from '../../node/public/known-options.js'
import { resolveDir } from '../../node/system/paths.js'

export interface ConnectOptions {
  /** The daemon's data folder. By default `PEELSYNC_DIR`, else the platform's place for data. */
  readonly dir?: string | undefined
  /** In place of `dir`, for a program that cannot read the folder: the API's `http:` address, and its token. */
  readonly url?: string | undefined
  readonly token?: string | undefined
}

/** The same interface as `open` gives, onto a running daemon. Closing it leaves the daemon running. */
export async function connect(options: ConnectOptions = {}): Promise<PeelsyncNode> {
  const { dir, url, token } = knownOptions('connect', options, { dir: true, url: true, token: true })
  if (url !== undefined && (token === undefined || !url.startsWith('http://') || !URL.canParse(url))) {
    throw failure(
      'INVALID_INPUT',
      'To connect by address, give a "url" such as http://127.0.0.1:4748, and its "token".',
    )
  }
  const { RemoteNode } = await import('./remote-node.js')
  const node =
    url === undefined
      ? RemoteNode.ofFolder(resolveDir(dir))
      : new RemoteNode(() => ({ url, token: token?.trim() ?? '' }))
  try {
    await node.data.cursor()
  } catch (error) {
    await node.close()
    throw error
  }
  return handleOf(node)
}
