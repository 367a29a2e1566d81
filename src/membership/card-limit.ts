import { limits } from '../model/limits.js'
import type { Runtime } from '../model/runtime.js'

const windowMs = 60_000

/** Every node saves and passes on each new card, so a member that signs them in a loop is not heard for a while. */
export class CardLimit {
  private readonly runtime: Runtime
  private readonly taken = new Map<string, number>()
  private windowEndsMs = -Infinity

  constructor(runtime: Runtime) {
    this.runtime = runtime
  }

  admits(peerId: string): boolean {
    if (this.runtime.monotonicMs() >= this.windowEndsMs) {
      this.taken.clear()
      this.windowEndsMs = this.runtime.monotonicMs() + windowMs
    }
    const count = (this.taken.get(peerId) ?? 0) + 1
    this.taken.set(peerId, count)
    return count <= limits.maxCardsPerMinute
  }
}
