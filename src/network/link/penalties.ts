import { type Backoff, backoffMs } from '../../model/backoff.js'
import type { Runtime } from '../../model/runtime.js'

const penalties: Backoff = { firstMs: 1_000, mostMs: 10 * 60_000 }
const forgottenAfterMs = 2 * penalties.mostMs

/** Keeps out a member that broke the protocol, for twice as long each time. */
export class Penalties {
  private readonly runtime: Runtime
  private readonly byPeer = new Map<string, { offences: number; untilMs: number }>()

  constructor(runtime: Runtime) {
    this.runtime = runtime
  }

  add(peerId: string): void {
    const now = this.runtime.monotonicMs()
    const last = this.byPeer.get(peerId)
    const repeats = last !== undefined && now - last.untilMs < forgottenAfterMs
    const offences = repeats ? last.offences + 1 : 1
    this.byPeer.set(peerId, { offences, untilMs: now + backoffMs(penalties, offences) })
  }

  keepsOut(peerId: string): boolean {
    return this.runtime.monotonicMs() < (this.byPeer.get(peerId)?.untilMs ?? -Infinity)
  }
}
