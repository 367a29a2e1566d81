import { type Runtime, sleep } from '../../model/runtime.js'

/** Unused allowance is kept for this long, which bounds a burst. */
const burstMs = 250

/** A token bucket that several links can share. Takers go into debt, so they are served in the order of their asking. */
export class RateLimit {
  readonly bytesPerSecond: number
  private readonly runtime: Runtime
  private paidUntilMs = -Infinity

  constructor(runtime: Runtime, bytesPerSecond: number) {
    this.runtime = runtime
    this.bytesPerSecond = bytesPerSecond
  }

  async take(bytes: number): Promise<void> {
    const now = this.runtime.monotonicMs()
    this.paidUntilMs = Math.max(this.paidUntilMs, now - burstMs) + (bytes * 1000) / this.bytesPerSecond
    if (this.paidUntilMs > now) await sleep(this.runtime, this.paidUntilMs - now)
  }
}
