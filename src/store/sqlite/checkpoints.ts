import { hasCode } from '../../model/errors.js'
import { type Runtime, Timer } from '../../model/runtime.js'
import type { Database } from './database.js'

const manyRows = 256
const manyBytes = 1024 * 1024
const quietMs = 300

/**
 * Moves the log into the database in a pause after a large commit. A commit is durable once it is in the log, so no
 * writer need wait for this. SQLite does it within a commit only when the log has grown long without a pause.
 */
export class Checkpoints {
  private readonly timer: Timer
  private rows = 0
  private bytes = 0

  constructor(db: Database, runtime: Runtime) {
    this.timer = new Timer(runtime, () => {
      this.rows = this.bytes = 0
      try {
        if (db.guard?.isMovable === false) db.guard.emptyLog()
        else db.exec('PRAGMA wal_checkpoint(PASSIVE)')
      } catch (error) {
        // The log keeps what could not be moved, and the next commit reports the fault.
        if (!hasCode(error, 'DISK_FULL', 'FOLDER_IN_USE', 'STORAGE_FAILED', 'DAMAGED', 'CLOSED')) throw error
      }
    })
  }

  noteCommit(rows: number, bytes: number): void {
    this.rows += rows
    this.bytes += bytes
    if (this.rows >= manyRows || this.bytes >= manyBytes) this.timer.restart(quietMs)
  }

  close(): void {
    this.timer.stop()
  }
}
