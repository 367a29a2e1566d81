import { readFileSync } from 'node:fs'
import { failure } from '../../model/errors.js'
import { onDisk } from '../../node/system/files.js'
import { pathsIn } from '../../node/system/paths.js'
import { isPresent } from '../../store/sqlite/file-errors.js'
import { FolderLock } from '../../store/sqlite/folder-lock.js'

export interface DaemonInfo {
  readonly pid: number
  readonly api: string
}

export interface Endpoint {
  readonly url: string
  readonly token: string
  /** Known only through the folder. */
  readonly pid?: number
}

/**
 * The daemon that runs on a folder. The lock says whether there is one: the file alone may be left from a crash, or
 * copied from another node's folder, and would then lead to whatever has that port.
 */
export function findDaemon(dir: string): DaemonInfo | undefined {
  const { daemon } = pathsIn(dir)
  if (!isPresent(daemon) || !FolderLock.isHeld(dir)) return undefined
  try {
    return JSON.parse(readFileSync(daemon, 'utf8')) as DaemonInfo
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException
    // It has just stopped.
    if (code === 'ENOENT') return undefined
    throw failure(
      'STORAGE_FAILED',
      `Cannot read ${daemon} (${code ?? 'it is damaged'}). Run this as the daemon's user.`,
      error,
    )
  }
}

export function endpointOf(dir: string, { api, pid }: DaemonInfo): Endpoint {
  return { url: api, token: readToken(dir), pid }
}

export function readToken(dir: string): string {
  const { apiToken } = pathsIn(dir)
  return onDisk(`read ${apiToken}`, () => readFileSync(apiToken, 'utf8').trim())
}
