import type { Runtime } from '../../model/runtime.js'

const firstPenaltyMs = 1_000
const maxPenaltyMs = 10 * 60_000
const forgottenAfterMs = 2 * maxPenaltyMs

/** Keeps out a member that broke the protocol, for twice as long each time. */
export class Penalties {
  private readonly runtime: Runtime
  private readonly byPeer = new Map<string, { forMs: number; untilMs: number }>()

  constructor(runtime: Runtime) {
    this.runtime = runtime
  }

  add(peerId: string): void {
    const now = this.runtime.monotonicMs()
    const last = this.byPeer.get(peerId)
    const repeats = last !== undefined && now - last.untilMs < forgottenAfterMs
    const forMs = repeats ? Math.min(2 * last.forMs, maxPenaltyMs) : firstPenaltyMs
    this.byPeer.set(peerId, { forMs, untilMs: now + forMs })
  }

  keepsOut(peerId: string): boolean {
    return this.runtime.monotonicMs() < (this.byPeer.get(peerId)?.untilMs ?? -Infinity)
  }
}
