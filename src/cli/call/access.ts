import { setTimeout as delay } from 'node:timers/promises'
import { findDaemon } from '../../api/client/daemon-file.js'
import { failure, hasCode } from '../../model/errors.js'
import { FolderReader, noNodeIn } from '../../node/data/folder-reader.js'
import { holdsNode } from '../../node/folder/folder.js'
import { describeProgram, findProgram, waitForProgramMs } from '../../node/folder/program-mark.js'
import type { Backend } from '../../node/public/backend.js'
import type { SettingsInput } from '../../node/settings/settings.js'

/** Another command, or a daemon that is still starting, lets go or starts answering within this. */
const waitForFolderMs = 30_000
const retryMs = 25

/** Runs a command on the folder's daemon if there is one, and else on the folder itself, which it makes if need be. */
export async function withNode<T>(
  dir: string,
  work: (node: Backend) => Promise<T>,
  given: SettingsInput = {},
): Promise<T> {
  const deadlineMs = performance.now() + waitForFolderMs
  for (let programSinceMs = Infinity; ;) {
    const node = await reach(dir, given)
    if (node !== undefined) return work(node).finally(() => node.close())
    const program = findDaemon(dir) === undefined ? findProgram(dir) : undefined
    programSinceMs = program === undefined ? Infinity : Math.min(programSinceMs, performance.now())
    if (program !== undefined && performance.now() > programSinceMs + waitForProgramMs) {
      const wayOut = 'It serves no API, so commands can only read. End it, or have it pass { api: true } to open().'
      throw failure('FOLDER_IN_USE', `${describeProgram(dir, program)} ${wayOut}`)
    }
    if (performance.now() > deadlineMs) {
      const daemon = findDaemon(dir)
      if (daemon !== undefined) {
        const cause = 'It, or this command, may have too many files open: see "ulimit -n" and its log.'
        throw failure('FOLDER_IN_USE', `The daemon of ${dir}, process ${daemon.pid}, takes no requests. ${cause}`)
      }
      throw failure(
        'FOLDER_IN_USE',
        `Another process has the folder ${dir} open, and serves no API. Wait for it, or stop it.`,
      )
    }
    await delay(retryMs * (1 + Math.random()))
  }
}

/** For a command that has no meaning on a new node, where a mistyped folder should not become one. */
export function withExistingNode<T>(dir: string, work: (node: Backend) => Promise<T>): Promise<T> {
  if (!holdsNode(dir)) throw noNodeIn(dir)
  return withNode(dir, work)
}

/** For `status` and `members`, which should answer at once even while another command or a program owns the folder. */
export async function withOverview<T>(
  dir: string,
  work: (node: Pick<Backend, 'status' | 'members'>) => Promise<T>,
): Promise<T> {
  if (findDaemon(dir) !== undefined) return withExistingNode(dir, work)
  const { overviewOf } = await import('../../node/status/overview.js')
  return withReader(dir, (reader) => work(overviewOf(dir, reader)))
}

/** Reads go straight to the file, daemon or not: that is quicker than asking, and never waits for a writer. */
export async function withReader<T>(dir: string, work: (reader: FolderReader) => Promise<T>): Promise<T> {
  const reader = new FolderReader(dir)
  return work(reader).finally(() => reader.close())
}

async function reach(dir: string, given: SettingsInput): Promise<Backend | undefined> {
  if (findDaemon(dir) !== undefined) {
    const remote = (await import('../../api/client/remote-node.js')).RemoteNode.ofFolder(dir)
    try {
      await remote.data.cursor()
      return remote
    } catch (error) {
      await remote.close()
      // It is on its way out.
      if (hasCode(error, 'NOT_RUNNING', 'CLOSED')) return undefined
      throw error
    }
  }
  const [{ LocalNode }, { loadSettings }] = await Promise.all([
    import('../../node/local-node.js'),
    import('../../node/settings/settings.js'),
  ])
  try {
    return await LocalNode.open({ dir, settings: loadSettings(dir, given), keepsLinks: false, lockWaitMs: 0 })
  } catch (error) {
    if (hasCode(error, 'FOLDER_IN_USE')) return undefined
    throw error
  }
}
