import { jittered, type Runtime, Timer } from '../model/runtime.js'

/** After the peer has told a digest that differs, the time for what it holds to arrive from someone else. */
export const settleMs = 1_000
/** After a change here, the time for it to reach the peer by way of others, and for the peer to say so. */
const spreadMs = 3_000

/**
 * Decides when differing digests call for an exchange. They mostly differ because a write is still spreading, and an
 * exchange would deliver it a second time. So it waits until the collections are at rest, or its patience has run out.
 */
export class Mismatch {
  private readonly runtime: Runtime
  private readonly patienceMs: number
  private readonly timer: Timer
  private changedAtMs = -Infinity
  private sinceMs: number | undefined
  private liveHasFailed = false

  constructor(runtime: Runtime, patienceMs: number, onLasting: () => void) {
    this.runtime = runtime
    this.patienceMs = patienceMs
    this.timer = new Timer(runtime, () => {
      const waitMs = this.waitMs()
      if (waitMs > 0) return this.timer.restart(waitMs + jittered(runtime, settleMs))
      this.clear()
      onLasting()
    })
  }

  /** The peer has told a digest that is not ours. */
  noteDifference(): void {
    this.sinceMs ??= this.runtime.monotonicMs()
    this.timer.within(settleMs / 2 + jittered(this.runtime, settleMs))
  }

  noteChange(): void {
    this.changedAtMs = this.runtime.monotonicMs()
  }

  /** Something that the peer announced will not be fetched, so the next difference is not worth waiting out. */
  noteLoss(): void {
    this.liveHasFailed = true
  }

  clear(): void {
    this.timer.stop()
    this.sinceMs = undefined
    this.liveHasFailed = false
  }

  private waitMs(): number {
    if (this.liveHasFailed || this.sinceMs === undefined) return 0
    return Math.min(this.changedAtMs + spreadMs, this.sinceMs + this.patienceMs) - this.runtime.monotonicMs()
  }
}
