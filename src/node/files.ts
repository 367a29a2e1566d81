import { closeSync, fsyncSync, openSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { dirname } from 'node:path'
import { failure, messageOf, PeelsyncError } from '../model/errors.js'

/** Runs file operations, and turns what the system says into an error that names the cause. */
export function onDisk<T>(what: string, work: () => T): T {
  try {
    return work()
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException
    if (error instanceof PeelsyncError || code === undefined) throw error
    if (code === 'ENOSPC' || code === 'EDQUOT') throw failure('DISK_FULL', `Cannot ${what}: the disk is full.`, error)
    throw failure('STORAGE_FAILED', `Cannot ${what}: ${messageOf(error)}.`, error)
  }
}

/** Writes a file that only its owner can read. After a power cut it is whole, or as it was. */
export function writeSecretFile(path: string, content: string | Uint8Array): void {
  onDisk(`write ${path}`, () => {
    const draft = `${path}.tmp`
    rmSync(draft, { force: true })
    writeFileSync(draft, content, { mode: 0o600, flag: 'wx' })
    moveIntoPlace(draft, path)
  })
}

export function moveIntoPlace(from: string, to: string): void {
  syncToDisk(from, 'r+')
  renameSync(from, to)
  // Windows can neither open a folder nor needs to.
  if (process.platform !== 'win32') syncToDisk(dirname(to), 'r')
}

/** SQLite gives its side files the permissions of the database, so that is made first, empty and private. */
export function createPrivateFile(path: string): void {
  removeDatabase(path)
  writeFileSync(path, '', { mode: 0o600, flag: 'wx' })
}

export const sideFileSuffixes = ['-wal', '-shm', '-journal']

export function removeDatabase(path: string): void {
  for (const suffix of ['', ...sideFileSuffixes]) rmSync(path + suffix, { force: true })
}

function syncToDisk(path: string, flags: string): void {
  const descriptor = openSync(path, flags)
  try {
    fsyncSync(descriptor)
  } finally {
    closeSync(descriptor)
  }
}
