import { closeSync, existsSync, openSync } from 'node:fs'
import { join } from 'node:path'
import { hasCode } from '../model/errors.js'
import { Database } from './database.js'

const lockFileOf = (dir: string): string => join(dir, 'lock')

/**
 * Ownership of a data folder. It is SQLite's lock on an empty file, which the system releases however the process
 * ends. Nothing here prepares a statement, because a live one would keep the lock past `close`.
 */
export class FolderLock {
  private readonly db: Database

  private constructor(db: Database) {
    this.db = db
  }

  static tryAcquire(dir: string): FolderLock | undefined {
    // Closing any descriptor of a file drops the process's locks on it, so an existing one is never opened here.
    if (!existsSync(lockFileOf(dir))) closeSync(openSync(lockFileOf(dir), 'a', 0o600))
    const db = attempt(dir, 'PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE')
    return db && new FolderLock(db)
  }

  /** Asks with a shared lock, so that two askers do not take each other for an owner. */
  static isHeld(dir: string): boolean {
    if (!existsSync(lockFileOf(dir))) return false
    const db = attempt(dir, 'SELECT 1 FROM sqlite_master')
    db?.close()
    return db === undefined
  }

  release(): void {
    this.db.close()
  }
}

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
