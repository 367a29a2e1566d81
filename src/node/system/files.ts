import { closeSync, fsyncSync, openSync, renameSync, rmSync } from 'node:fs'
import { dirname } from 'node:path'
import { onDisk } from '../../store/sqlite/file-errors.js'
import { createInFolder } from '../../store/sqlite/private-files.js'

export { onDisk }

/** Writes a file that only its owner can read. After a power cut it is whole, or as it was. */
export function writeSecretFile(path: string, content: string | Uint8Array): void {
  onDisk(`write ${path}`, () => {
    const draft = `${path}.tmp`
    rmSync(draft, { force: true })
    createInFolder(draft, content)
    moveIntoPlace(draft, path)
  })
}

export function moveIntoPlace(from: string, to: string): void {
  syncToDisk(from, 'r+')
  renameSync(from, to)
  // Windows can neither open a folder nor needs to.
  if (process.platform !== 'win32') syncToDisk(dirname(to), 'r')
}

/** SQLite gives its side files the owner and permissions of the database, so that is made first, empty and private. */
export function createPrivateFile(path: string): void {
  removeDatabase(path)
  createInFolder(path)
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
