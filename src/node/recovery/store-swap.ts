import { existsSync, linkSync, renameSync, rmSync, statSync } from 'node:fs'
import { hasCode } from '../../model/errors.js'
import { Database } from '../../store/sqlite/database.js'
import { sizeOfFile } from '../../store/sqlite/file-errors.js'
import { moveIntoPlace, sideFileSuffixes } from '../system/files.js'

export function asideSuffix(occasion: string): string {
  return `.before-${occasion}-${new Date().toISOString().replaceAll(/\D/g, '')}`
}

/**
 * Puts a finished store in the place of another, which is kept under its name and `suffix`. One rename makes the
 * change, so a crash leaves the old store or the new. The caller owns the folder.
 */
export function replaceStore(store: string, draft: string, suffix: string): void {
  if (existsSync(store)) {
    // The old log must be gone before the new store arrives. If it holds anything, the old store has to leave first.
    const staysUntilReplaced = emptiedLog(store) && linked(store, store + suffix)
    if (!staysUntilReplaced) renameSync(store, store + suffix)
  }
  if (sizeOfFile(`${store}-wal`) === 0) for (const side of ['-wal', '-shm']) rmSync(store + side, { force: true })
  for (const side of sideFileSuffixes) if (existsSync(store + side)) renameSync(store + side, store + suffix + side)
  moveIntoPlace(draft, store)
}

function emptiedLog(store: string): boolean {
  const logBytes = (): number => sizeOfFile(`${store}-wal`)
  if (logBytes() === 0) return true
  if (statSync(store).size === 0) return false
  const db = new Database(store)
  try {
    db.exec('PRAGMA synchronous = FULL; PRAGMA wal_checkpoint(TRUNCATE)')
  } catch (error) {
    if (!hasCode(error, 'DISK_FULL', 'FOLDER_IN_USE', 'STORAGE_FAILED', 'DAMAGED')) throw error
  } finally {
    db.close()
  }
  return logBytes() === 0
}

/** Some file systems have no hard links. */
function linked(path: string, alias: string): boolean {
  try {
    linkSync(path, alias)
    return true
  } catch {
    return false
  }
}
