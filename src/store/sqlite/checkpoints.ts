import { hasCode } from '../../model/errors.js'
import { type Runtime, Timer } from '../../model/runtime.js'
import type { Database } from './database.js'

const manyRows = 256
const manyBytes = 1024 * 1024
const quietMs = 300
/** Writes that never pause would grow the log to its limit, however small the store. */
const latestMs = 2000

/**
 * Moves the log into the database in a pause after a large commit. A commit is durable once it is in the log, so no
 * writer need wait for this. SQLite does it within a commit only when the log grows long in a moment.
 */
export class Checkpoints {
  private readonly timer: Timer
  private readonly deadline: Timer
  private rows = 0
  private bytes = 0

  constructor(db: Database, runtime: Runtime) {
    const checkpoint = (): void => {
      this.close()
      this.rows = this.bytes = 0
      try {
        if (db.guard?.isMovable === false) db.guard.emptyLog()
        else db.exec('PRAGMA wal_checkpoint(PASSIVE)')
      } catch (error) {
        // The log keeps what could not be moved, and the next commit reports the fault.
        if (!hasCode(error, 'DISK_FULL', 'FOLDER_IN_USE', 'STORAGE_FAILED', 'DAMAGED', 'CLOSED')) throw error
      }
    }
    this.timer = new Timer(runtime, checkpoint)
    this.deadline = new Timer(runtime, checkpoint)
  }

  noteCommit(rows: number, bytes: number): void {
    this.rows += rows
    this.bytes += bytes
    if (this.rows < manyRows && this.bytes < manyBytes) return
    this.timer.restart(quietMs)
    this.deadline.within(latestMs)
  }

  close(): void {
    this.timer.stop()
    this.deadline.stop()
  }
}
