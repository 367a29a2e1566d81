import { storedIdentity } from '../../membership/membership.js'
import { Roster } from '../../membership/roster.js'
import { failure, type PeelsyncError } from '../../model/errors.js'
import { copiesAgree } from '../../store/sqlite/copies.js'
import { damagedDatabase } from '../../store/sqlite/database-errors.js'
import type { Database } from '../../store/sqlite/database.js'
import { sizeOfFile } from '../../store/sqlite/file-errors.js'
import { openDatabase } from '../../store/sqlite/schema.js'
import { Store } from '../../store/store.js'
import { holdsNode } from '../folder/folder.js'
import { pathsIn } from '../system/paths.js'
import { systemRuntime } from '../system/system-runtime.js'
import { LocalData } from './local-data.js'

/**
 * Reads a folder's store without owning the folder, so it works beside any other process: a daemon, a program that
 * has the folder open, or the other end of a shell pipe.
 */
export class FolderReader {
  readonly db: Database
  readonly store: Store
  readonly data: LocalData

  constructor(dir: string) {
    if (!holdsNode(dir)) throw noNodeIn(dir)
    const db = openDatabase(pathsIn(dir).store, 'read')
    try {
      if (!copiesAgree(db)) throw damagedDatabase(db.path, 'its identity, members or totals differ from their copy')
      this.store = new Store(db, { runtime: systemRuntime, binding: '', readOnly: true })
    } catch (error) {
      db.close()
      throw error
    }
    this.db = db
    const checkMayWrite = (): never => {
      throw failure('NOT_ALLOWED', 'This folder was opened for reading only.')
    }
    this.data = new LocalData({
      store: this.store,
      runtime: systemRuntime,
      checkMayWrite,
      checkMayExpire: checkMayWrite,
      roster: () => this.roster(),
      polls: true,
      listsAroundDamage: true,
    })
  }

  roster(): Roster {
    return this.db.snapshot(() => new Roster(this.db, storedIdentity(this.store.meta).cluster))
  }

  /** From here on, every read sees the same state. The writer's log cannot be emptied until this reader closes. */
  freeze(): void {
    this.db.exec('BEGIN')
  }

  get logBytes(): number {
    return sizeOfFile(`${this.db.path}-wal`)
  }

  async close(): Promise<void> {
    await this.store.close()
    this.db.close()
  }
}

export function noNodeIn(dir: string): PeelsyncError {
  return failure('NOT_FOUND', `There is no node in ${dir}. Make one with "peelsync init", or pass --dir.`)
}
