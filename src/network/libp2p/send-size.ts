import type { Runtime } from '../../model/runtime.js'
import type { RateLimit } from '../transport/rate-limit.js'

/** Noise hands over nothing until a whole send has arrived, so small sends keep progress visible on a slow line. */
const smallBytes = 16 * 1024
/** With yamux's header, this still fits one Noise message. Each message costs a cipher's set-up on both sides. */
const largeBytes = 63 * 1024
/** Twice a stream's first window, so some of it has been acknowledged and not merely buffered. */
const evidenceBytes = 512 * 1024
const evidenceMs = 500

/** Sizes a channel's sends: large ones only while the line has just shown itself to be fast. */
export class SendSize {
  private readonly runtime: Runtime
  private recent = { bytes: 0, sinceMs: -Infinity }
  private fastUntilMs = -Infinity

  constructor(runtime: Runtime) {
    this.runtime = runtime
  }

  /** How many of the waiting bytes to send now. */
  take(waitingBytes: number, rates: readonly RateLimit[]): number {
    const nowMs = this.runtime.monotonicMs()
    const isFast = rates.length === 0 && nowMs < this.fastUntilMs
    const bytes = Math.min(waitingBytes, isFast ? largeBytes : sliceFor(rates))
    if (nowMs - this.recent.sinceMs > evidenceMs) this.recent = { bytes: 0, sinceMs: nowMs }
    this.recent.bytes += bytes
    if (this.recent.bytes >= evidenceBytes) this.fastUntilMs = nowMs + evidenceMs
    return bytes
  }
}

/** About a quarter of a second at the tightest limit. */
export function sliceFor(rates: readonly RateLimit[]): number {
  return Math.ceil(Math.min(smallBytes, ...rates.map((rate) => Math.max(512, rate.bytesPerSecond / 4))))
}
