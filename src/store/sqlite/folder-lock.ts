import { join } from 'node:path'
import { hasCode } from '../../model/errors.js'
import { Database } from './database.js'
import { isPresent } from './file-errors.js'
import { type ByteRange, type LastingLock, lockDirectory, lockRange } from './lasting-locks.js'
import { ensureInFolder } from './private-files.js'

const lockFileOf = (dir: string): string => join(dir, 'lock')

const wholeFile: ByteRange = { offset: 0, length: 0, shared: false }
/** The bytes by which SQLite's connections tell one another that they have a database, and its log's index, open. */
const databaseInUse: ByteRange = { offset: 0x40000002, length: 510, shared: true }
const indexInUse: ByteRange = { offset: 128, length: 1, shared: true }

/**
 * Ownership of a data folder: a lock on an empty file, which the system releases however the process ends. Every
 * release asks for it through SQLite, so it is one that SQLite sees.
 */
export class FolderLock {
  private readonly held: LastingLock[]
  private readonly locksRanges: boolean

  private constructor(held: LastingLock[], locksRanges: boolean) {
    this.held = held
    this.locksRanges = locksRanges
  }

  static tryAcquire(dir: string): FolderLock | undefined {
    ensureInFolder(lockFileOf(dir))
    const onFile = lockRange(lockFileOf(dir), wholeFile)
    if (onFile === 'taken') return undefined
    if (onFile !== 'unsupported') return new FolderLock([onFile], true)

    const onFolder = lockDirectory(dir)
    if (onFolder === 'taken') return undefined
    const lock = new FolderLock(onFolder === 'unsupported' ? [] : [onFolder], false)
    let db: Database | undefined
    try {
      db = attempt(dir, 'PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE')
    } finally {
      if (db === undefined) lock.release()
      else lock.held.push({ release: db.close.bind(db) })
    }
    return db && lock
  }

  /** Asks with a shared lock, so that two askers do not take each other for an owner. */
  static isHeld(dir: string): boolean {
    if (!isPresent(lockFileOf(dir))) return false
    const db = attempt(dir, 'SELECT 1 FROM sqlite_master')
    db?.close()
    return db === undefined
  }

  /**
   * Shows an open store as in use until `release`, which must come after it is closed. A connection of another program
   * that thought itself alone would reset the log's index on opening, and delete the log on closing.
   */
  coverStore(path: string): void {
    if (!this.locksRanges) return
    for (const [file, range] of [[path, databaseInUse] as const, [`${path}-shm`, indexInUse] as const]) {
      const lock = lockRange(file, range)
      if (typeof lock === 'object') this.held.push(lock)
    }
  }

  release(): void {
    for (const lock of this.held.splice(0).reverse()) lock.release()
  }
}

/** Nothing here prepares a statement, because a live one would keep the lock past `close`. */
function attempt(dir: string, sql: string): Database | undefined {
  const db = new Database(lockFileOf(dir))
  try {
    db.exec(sql)
    return db
  } catch (error) {
    db.close()
    if (hasCode(error, 'FOLDER_IN_USE')) return undefined
    throw error
  }
}
