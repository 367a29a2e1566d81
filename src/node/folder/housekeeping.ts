import { type Backoff, backoffMs } from '../../model/backoff.js'
import { failure, hasCode, messageOf } from '../../model/errors.js'
import { Mutex } from '../../model/mutex.js'
import { type Log, type Runtime, sleep, Timer } from '../../model/runtime.js'
import { fullDisk } from '../../store/sqlite/database-errors.js'
import type { Database } from '../../store/sqlite/database.js'
import { sizeOfFile } from '../../store/sqlite/file-errors.js'
import type { LogSpace } from '../../store/sqlite/log-space.js'
import type { Pass, Shrinker } from '../../store/sqlite/shrinker.js'
import type { CompactResult } from '../public/types.js'

export interface HousekeepingParts {
  readonly db: Database
  readonly space: LogSpace
  readonly shrinker: Shrinker
  readonly runtime: Runtime
  /** The same, with timers that do not keep the process alive. */
  readonly background: Runtime
  readonly log: Log
}

/** While deletes go on, a page that is moved may be the next to go. */
const quietMs = 1500
const maxWaitForQuietMs = 15_000
/** A few unused pages, and the log, are not worth the wear at once. But they hold removed values, so they do not stay. */
const sweepAfterMs = 3_600_000
const betweenStepsMs = 5
const whileBlocked: Backoff = { firstMs: 50, mostMs: 30_000 }
const maxBlockedMs = { compacting: 5000, closing: 250 }
const retryMs = 10

/** Decides when the store's file shrinks: after writes, when asked, and on closing. Only a write sets its timers. */
export class Housekeeping {
  private readonly parts: HousekeepingParts
  private readonly lookTimer: Timer
  private readonly sweepTimer: Timer
  private readonly stepTimer: Timer
  private readonly compactions = new Mutex()
  private readonly stopListening: () => void
  private pass: Pass | undefined
  private timesBlocked = 0
  private lastWriteMs = 0
  /** When the first write came that has not been looked at. */
  private unseenSinceMs: number | undefined
  private isStepping = false
  private isClosed = false

  constructor(parts: HousekeepingParts) {
    this.parts = parts
    this.lookTimer = new Timer(parts.background, () => this.unlessFailing(() => this.look()))
    this.sweepTimer = new Timer(parts.background, () => this.begin())
    this.stepTimer = new Timer(parts.background, () => this.unlessFailing(() => this.step()))
    this.stopListening = parts.db.written.listen(() => this.noteWrite())
    // The last owner may have been killed before it was done.
    this.noteWrite()
  }

  compact(signal: AbortSignal | undefined): Promise<CompactResult> {
    const { db, space, shrinker } = this.parts
    const bytes = (): number => sizeOfFile(db.path) + space.logBytes
    return this.compactions.run(async () => {
      const bytesBefore = bytes()
      const check = (): void => {
        signal?.throwIfAborted()
        if (this.isClosed) throw failure('CLOSED', 'The node is closed.')
      }
      try {
        if (await this.finish(shrinker.compact(), maxBlockedMs.compacting, check)) {
          return { bytesBefore, bytesAfter: bytes() }
        }
      } catch (error) {
        this.noteWrite()
        throw error
      }
      this.begin()
      if (!space.isMovable) throw fullDisk(db.path)
      const cause = 'Let any export, backup or verify finish, or end it, and compact again.'
      throw failure('FOLDER_IN_USE', `${db.path} cannot shrink while a reader holds an older state of it. ${cause}`)
    })
  }

  /** Tidies for up to `maxMs`, and at least a step. The next owner does what is left. */
  async close(maxMs: number): Promise<void> {
    const { runtime, shrinker } = this.parts
    this.isClosed = true
    this.stopListening()
    for (const timer of [this.lookTimer, this.sweepTimer, this.stepTimer]) timer.stop()
    const deadlineMs = runtime.monotonicMs() + maxMs
    await this.compactions.run(() => {})
    try {
      // A reader that only keeps the log from being emptied is not worth a command's wait.
      const patienceMs = shrinker.hasMuchToGive ? maxBlockedMs.closing : 0
      await this.finish(shrinker.tidy(), patienceMs, () => {}, deadlineMs)
    } catch (error) {
      this.giveUp(error)
    }
  }

  /** Returns whether the pass came to its end. */
  private async finish(pass: Pass, patienceMs: number, check: () => void, deadlineMs = Infinity): Promise<boolean> {
    const { runtime } = this.parts
    for (let blockedMs = 0; ;) {
      check()
      const { done, value } = this.advance(pass)
      if (done) return true
      blockedMs = value === 'blocked' ? blockedMs + retryMs : 0
      if (blockedMs > patienceMs || runtime.monotonicMs() >= deadlineMs) return false
      await (value === 'blocked' ? sleep(runtime, retryMs) : runtime.breathe())
    }
  }

  private noteWrite(): void {
    if (this.isStepping || this.isClosed) return
    this.lastWriteMs = this.parts.runtime.monotonicMs()
    this.unseenSinceMs ??= this.lastWriteMs
    this.lookTimer.within(quietMs)
    this.sweepTimer.within(sweepAfterMs)
  }

  private look(): void {
    const { runtime, shrinker } = this.parts
    const nowMs = runtime.monotonicMs()
    const untilQuietMs = this.lastWriteMs + quietMs - nowMs
    if (untilQuietMs > 0) {
      this.lookTimer.restart(untilQuietMs)
      if (nowMs < (this.unseenSinceMs ?? nowMs) + maxWaitForQuietMs) return
    }
    this.unseenSinceMs = undefined
    // Steady writes keep their log: writing over it costs the file system less than growing it again.
    if (shrinker.hasMuchToGive || (untilQuietMs <= 0 && shrinker.hasOutsizedLog)) this.begin()
  }

  private begin(): void {
    if (this.isClosed) return
    this.sweepTimer.stop()
    this.pass = this.parts.shrinker.tidy()
    this.stepTimer.within(0)
  }

  private step(): void {
    if (this.pass === undefined) return
    const { done, value } = this.advance(this.pass)
    this.timesBlocked = value === 'blocked' ? this.timesBlocked + 1 : 0
    if (done) this.pass = undefined
    else this.stepTimer.restart(betweenStepsMs + backoffMs(whileBlocked, this.timesBlocked))
  }

  /** Its own transactions are no reason to look again. */
  private advance(pass: Pass): ReturnType<Pass['next']> {
    this.isStepping = true
    try {
      return pass.next()
    } finally {
      this.isStepping = false
    }
  }

  private unlessFailing(work: () => void): void {
    try {
      work()
    } catch (error) {
      this.pass = undefined
      this.giveUp(error)
    }
  }

  /** The file is as sound as it was, and the next write brings another try. */
  private giveUp(error: unknown): void {
    if (!hasCode(error, 'DISK_FULL', 'FOLDER_IN_USE', 'STORAGE_FAILED', 'DAMAGED', 'CLOSED')) throw error
    this.parts.log.warn({}, `could not give unused space back to the disk: ${messageOf(error)}`)
  }
}
