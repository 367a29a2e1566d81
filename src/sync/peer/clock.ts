import type { Runtime } from '../../model/runtime.js'

/** A wall clock that has moved this much against the steady one has been set. */
const jumpMs = 10_000
const agreeingMs = 30_000

/** Keeps the skew current. The hellos tell both clocks, and they are told again only when one has been set, or came late. */
export class PeerClock {
  /** How far the peer's clock is ahead of this node's, less the delay of the line. Undefined until it has told. */
  skewMs: number | undefined
  private readonly runtime: Runtime
  private toldOffsetMs: number
  private askedAtMs: number | undefined

  constructor(runtime: Runtime) {
    this.runtime = runtime
    this.toldOffsetMs = this.offsetMs
  }

  get hasJumped(): boolean {
    return Math.abs(this.offsetMs - this.toldOffsetMs) > jumpMs
  }

  /** On the wire, zero means that the time is not told. With `asks`, the peer is to answer with its own. */
  tell(asks = false): number {
    if (asks) this.askedAtMs = this.runtime.monotonicMs()
    this.toldOffsetMs = this.offsetMs
    return Math.max(1, Math.floor(this.runtime.wallMs()))
  }

  get agrees(): boolean {
    return Math.abs(this.skewMs ?? Infinity) <= agreeingMs
  }

  hear(toldMs: number): void {
    if (toldMs === 0) return
    this.skewMs = Math.round(toldMs - this.runtime.wallMs())
    // A time may have waited in a queue, and its delay would pass for skew. So this one counts as never told.
    if (this.runtime.monotonicMs() - (this.askedAtMs ?? Infinity) > agreeingMs) this.toldOffsetMs = Infinity
  }

  private get offsetMs(): number {
    return this.runtime.wallMs() - this.runtime.monotonicMs()
  }
}
