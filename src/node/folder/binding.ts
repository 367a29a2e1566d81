import { existsSync, readFileSync, statSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname } from 'node:path'
import { sha256, toHex } from '../../model/hash.js'
import { onDisk } from '../system/files.js'

const machineIdFiles = ['/etc/machine-id', '/var/lib/dbus/machine-id']

/**
 * Names this very file on this very machine. A copy, a move to another disk and a restore all change it; a rename and
 * a reboot do not. The device number is left out, since it can differ from one boot to the next.
 */
export function bindingOf(path: string): string {
  const machineIdFile = machineIdFiles.find((file) => existsSync(file))
  const machine =
    machineIdFile === undefined ? '' : onDisk(`read ${machineIdFile}`, () => readFileSync(machineIdFile, 'utf8').trim())
  const { ino, birthtimeNs } = statSync(path, { bigint: true })
  // A deleted file's inode is often given to the next, so the time of birth matters where there is one.
  return toHex(sha256(`${machine}/${ino}/${knowsBirthTimes(path) ? birthtimeNs : ''}`)).slice(0, 32)
}

/** Where the system cannot tell a file's birth, Node reports its last change instead, for every file. */
function knowsBirthTimes(path: string): boolean {
  return [path, dirname(path), tmpdir(), process.execPath].some((sample) => {
    const stats = statSync(sample, { bigint: true, throwIfNoEntry: false })
    return stats !== undefined && stats.birthtimeNs !== stats.ctimeNs
  })
}
