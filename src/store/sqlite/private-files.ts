import { closeSync, fchownSync, lstatSync, openSync, type Stats, statSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { systemCodeOf } from './file-errors.js'

/**
 * Makes a new file in a data folder, which only the folder's user can read. That holds when root makes it too, or a
 * service could not open it. Only a file that this call has made is given away, so no link can redirect the gift.
 */
export function createInFolder(path: string, content: string | Uint8Array = ''): void {
  const descriptor = openSync(path, 'wx', 0o600)
  try {
    if (process.geteuid?.() === 0) giveTo(userOf(dirname(path)), descriptor)
    writeFileSync(descriptor, content)
  } finally {
    closeSync(descriptor)
  }
}

/** A file that is there already is not opened: closing it would drop this process's POSIX locks on it. */
export function ensureInFolder(path: string): void {
  try {
    if (lstatSync(path, { throwIfNoEntry: false }) === undefined) createInFolder(path)
  } catch (error) {
    if (systemCodeOf(error) !== 'EEXIST') throw error
  }
}

/** A volume is often root's and open to a group, and then the store tells whose the node is. */
function userOf(dir: string): Stats {
  const folder = statSync(dir)
  return folder.uid !== 0 ? folder : (lstatSync(join(dir, 'store.db'), { throwIfNoEntry: false }) ?? folder)
}

function giveTo({ uid, gid }: Stats, descriptor: number): void {
  try {
    if (uid !== 0) fchownSync(descriptor, uid, gid)
  } catch (error) {
    // Some file systems have no owners, and some containers do not let root change them.
    if (!['EPERM', 'EINVAL', 'ENOTSUP', 'ENOSYS'].includes(systemCodeOf(error) ?? '')) throw error
  }
}
