import { findDaemon } from '../../api/client/daemon-file.js'
import { RemoteNode } from '../../api/client/remote-node.js'
import { changeToJson } from '../../api/forms/json-forms.js'
import { hasCode } from '../../model/errors.js'
import { FolderReader } from '../../node/data/folder-reader.js'
import type { Target } from '../../node/public/backend.js'
import { withReader } from '../call/access.js'
import { noteMixUp } from '../call/elsewhere.js'
import { toJson, write } from '../print/output.js'

const lookAgainMs = 1_000

/** Follows the daemon while there is one, and polls the file while there is not. The cursor carries it across. */
export async function watch(
  dir: string,
  target: Target,
  { prefix, since: start, keysOnly }: { prefix: string; since: string | undefined; keysOnly: boolean | undefined },
): Promise<never> {
  let since = await withReader(dir, async (reader) => {
    noteMixUp(reader, target)
    return start ?? reader.data.cursor()
  })
  for (let daemonFailed = false; ;) {
    const isRemote: boolean = !daemonFailed && findDaemon(dir) !== undefined
    const source = isRemote ? RemoteNode.ofFolder(dir) : new FolderReader(dir)
    const daemonCame = new AbortController()
    const lookout = isRemote ? undefined : setInterval(() => findDaemon(dir) && daemonCame.abort(), lookAgainMs)
    const onPassed = (cursor: string): void => void (since = cursor)
    try {
      for await (const change of source.data.changes(target, { prefix, since, onPassed, signal: daemonCame.signal })) {
        await write(`${toJson(changeToJson(change, keysOnly))}\n`)
        since = change.cursor
      }
    } catch (error) {
      if (error !== daemonCame.signal.reason && !hasCode(error, 'NOT_RUNNING', 'CLOSED', 'TIMEOUT')) throw error
    } finally {
      clearInterval(lookout)
      await source.close()
    }
    daemonFailed = isRemote
  }
}
