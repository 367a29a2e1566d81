import { type Runtime, sleep } from '../../model/runtime.js'

/** With fewer links, pushes are too few to gather, and a delay would only have neighbours announce them meanwhile. */
const gatherFromLinks = 64
const gatherMs = 25

/** Lets the pushes of a hub's many links share a commit. A sync to disk for each would be most of the hub's work. */
export class Gathering {
  private readonly runtime: Runtime
  private readonly countLinks: () => number
  private departure: Promise<void> | undefined
  private departedAtMs = -Infinity

  constructor(runtime: Runtime, countLinks: () => number) {
    this.runtime = runtime
    this.countLinks = countLinks
  }

  /** What a push waits for before its commit, if anything. The first after a pause goes at once. */
  next(): Promise<void> | undefined {
    if (this.departure !== undefined || this.countLinks() < gatherFromLinks) return this.departure
    const nowMs = this.runtime.monotonicMs()
    const waitMs = this.departedAtMs + gatherMs - nowMs
    this.departedAtMs = nowMs + Math.max(0, waitMs)
    if (waitMs <= 0) return undefined
    return (this.departure = sleep(this.runtime, waitMs).then(() => (this.departure = undefined)))
  }
}
