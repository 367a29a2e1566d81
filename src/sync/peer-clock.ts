import type { Runtime } from '../model/runtime.js'

/** A wall clock that has moved this much against the steady one has been set. */
const jumpMs = 10_000

/** The wall clock as it goes on the wire, where zero means that it was not told. */
export function wallClockToWire(runtime: Runtime): number {
  return Math.max(1, Math.floor(runtime.wallMs()))
}

/** How far the peer's wall clock is ahead of this node's, less the delay of the line. */
export function skewOf(toldMs: number, runtime: Runtime): number | undefined {
  return toldMs === 0 ? undefined : Math.round(toldMs - runtime.wallMs())
}

/** Keeps the skew current. The hellos tell both clocks, and they are told again only when one has been set. */
export class PeerClock {
  skewMs: number | undefined
  private readonly runtime: Runtime
  private toldOffsetMs: number

  constructor(runtime: Runtime, skewMs: number | undefined) {
    this.runtime = runtime
    this.skewMs = skewMs
    this.toldOffsetMs = this.offsetMs
  }

  get hasJumped(): boolean {
    return Math.abs(this.offsetMs - this.toldOffsetMs) > jumpMs
  }

  tell(): number {
    this.toldOffsetMs = this.offsetMs
    return wallClockToWire(this.runtime)
  }

  hear(toldMs: number): void {
    this.skewMs = skewOf(toldMs, this.runtime) ?? this.skewMs
  }

  private get offsetMs(): number {
    return this.runtime.wallMs() - this.runtime.monotonicMs()
  }
}
