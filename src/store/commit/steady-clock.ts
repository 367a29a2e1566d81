import type { Runtime } from '../../model/runtime.js'
import { Signal } from '../../model/signal.js'
import type { Database } from '../sqlite/database.js'
import { Meta } from '../sqlite/meta.js'

interface Saved {
  readonly atMs: number
  readonly wallMs: number
  readonly doubtMs: number
  readonly doubtUntilMs: number
  /** The wall clock less the steady one, when a peer last agreed with the wall clock. */
  readonly trustedOffsetMs?: number | undefined
}

/** A wall clock before this has plainly not been set. */
export const plausibleSinceMs: number = Date.UTC(2025, 0, 1)
const jumpMs = 2_000
const entry = 'clock'

/**
 * The time that lifetimes are counted in. It runs on the monotonic clock while the node does. The time that the node
 * was off is taken from the wall clock, and is in doubt until a peer's clock agrees: it hides values, and destroys none.
 */
export class SteadyClock {
  /** Some doubt has been lifted, or the clock has been set back. */
  readonly corrected = new Signal()
  /** Whether it knows something that the saved state does not lead to. */
  isUnsaved = false
  private readonly db: Database
  private readonly meta: Meta
  private readonly runtime: Runtime
  private startMs = 0
  private wallOffsetMs = 0
  private doubtMs = 0
  private doubtUntilMs = 0
  private trustedOffsetMs: number | undefined
  /** Times in the tables may lie in the future. */
  private wasSetBack = false

  constructor(db: Database, runtime: Runtime) {
    this.db = db
    this.meta = new Meta(db)
    this.runtime = runtime
    this.reload()
  }

  reload(): void {
    const wallMs = this.runtime.wallMs()
    const saved = this.meta.get<Saved>(entry) ?? { atMs: 0, wallMs, doubtMs: 0, doubtUntilMs: 0 }
    const offMs = saved.wallMs > plausibleSinceMs ? Math.max(0, Math.floor(wallMs - saved.wallMs)) : 0
    this.startMs = saved.atMs + offMs - this.runtime.monotonicMs()
    this.doubtMs = saved.doubtMs + offMs
    this.doubtUntilMs = offMs > 0 ? saved.atMs + offMs : saved.doubtUntilMs
    this.trustedOffsetMs = saved.trustedOffsetMs
    this.wallOffsetMs = saved.wallMs - saved.atMs
  }

  /** With the time that is in doubt. A wall clock that goes back takes that much of the doubt with it. */
  nowMs(): number {
    const backMs = this.wallOffsetMs - (this.runtime.wallMs() - this.unchecked)
    if (backMs > jumpMs && this.runtime.wallMs() > plausibleSinceMs) this.setBack(backMs)
    this.wallOffsetMs = this.runtime.wallMs() - this.unchecked
    return this.unchecked
  }

  /** As if all the time that is in doubt had not passed. */
  sureNowMs(): number {
    return this.nowMs() - this.doubtMs
  }

  /** How long ago a time of this clock surely is. */
  sureAgeOf(bornMs: number): number {
    const nowMs = this.nowMs()
    const ageMs =
      bornMs < this.doubtUntilMs ? Math.max(nowMs - bornMs - this.doubtMs, nowMs - this.doubtUntilMs) : nowMs - bornMs
    return Math.max(0, ageMs)
  }

  /** The latest time that is surely this long ago. */
  surelyAgo(ageMs: number): number {
    const thenMs = this.nowMs() - ageMs
    return thenMs >= this.doubtUntilMs ? thenMs : thenMs - this.doubtMs
  }

  /**
   * A peer's wall clock agrees with this node's. Time off counts only if one also did before it, and only as
   * much of it as the less favourable of each two clocks gives. `skewMs` is how far the peer's is ahead.
   */
  trustWallClock(skewMs = 0): void {
    const wallMs = this.runtime.wallMs()
    if (wallMs <= plausibleSinceMs) return
    const nowMs = this.nowMs()
    const hadDoubt = this.doubtMs > 0
    const excessMs = nowMs - (wallMs + Math.min(0, skewMs) - (this.trustedOffsetMs ?? Infinity))
    if (excessMs > jumpMs) this.setBack(excessMs)
    this.wallOffsetMs = wallMs - this.unchecked
    const offsetMs = Math.round(this.wallOffsetMs + Math.max(0, skewMs))
    this.doubtMs = 0
    if (Math.abs(offsetMs - (this.trustedOffsetMs ?? Infinity)) > jumpMs) {
      this.trustedOffsetMs = offsetMs
      this.isUnsaved = true
    }
    if (hadDoubt) this.corrected.emit()
  }

  /** Within a transaction, and in every one that stores a time of this clock. Call the result once it has succeeded. */
  stage(): () => void {
    const atMs = this.nowMs()
    const { doubtMs, doubtUntilMs, trustedOffsetMs } = this
    if (this.wasSetBack) {
      this.db.run('UPDATE deadlines SET born = ?1, due = ?1 + life WHERE born > ?1 AND due = born + life', atMs)
      this.db.run('UPDATE deadlines SET told = 0 WHERE told = 1 AND due > ?', atMs)
      this.db.run('UPDATE dropped SET born = ?1, until = ?1 + until - born WHERE born > ?1', atMs)
      for (const table of ['dots', 'departures']) this.db.run(`UPDATE ${table} SET born = ?1 WHERE born > ?1`, atMs)
    }
    const wallMs = Math.floor(this.runtime.wallMs())
    this.meta.set(entry, { atMs, wallMs, doubtMs, doubtUntilMs, trustedOffsetMs } satisfies Saved)
    return () => {
      this.wasSetBack = this.isUnsaved = false
    }
  }

  private get unchecked(): number {
    return Math.floor(this.startMs + this.runtime.monotonicMs())
  }

  /** Only by time that is in doubt. */
  private setBack(byMs: number): void {
    const ms = Math.floor(Math.min(byMs, this.doubtMs))
    if (ms === 0) return
    this.startMs -= ms
    this.doubtMs -= ms
    this.doubtUntilMs = Math.min(this.doubtUntilMs, this.unchecked)
    this.wasSetBack = this.isUnsaved = true
    queueMicrotask(() => this.corrected.emit())
  }
}
