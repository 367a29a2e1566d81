export type Cancel = () => void

/** Time and chance. The store and the protocol get them only from here, so a simulator can run both from a seed. */
export interface Runtime {
  /** The wall clock, which may be years off or jump. Never use it for a deadline. */
  wallMs(): number
  monotonicMs(): number
  /** Uniform in [0, 1). For jitter and choices, never for secrets. */
  random(): number
  randomBytes(length: number): Uint8Array
  after(delayMs: number, action: () => void): Cancel
  /** Resolves once other pending work has had a turn. Long loops await it so that the node stays responsive. */
  breathe(): Promise<void>
}

/** Between half and all of `ms`, so that nodes that failed together do not retry together. */
export function jittered(runtime: Runtime, ms: number): number {
  return ms * (0.5 + runtime.random() / 2)
}

export function sleep(runtime: Runtime, ms: number): Promise<void> {
  return new Promise((resolve) => runtime.after(ms, resolve))
}

/** At most one pending call of an action. */
export class Timer {
  private readonly runtime: Runtime
  private readonly action: () => void
  private cancel: Cancel | undefined
  private dueAtMs = Infinity

  constructor(runtime: Runtime, action: () => void) {
    this.runtime = runtime
    this.action = action
  }

  /** Replaces the pending call. */
  restart(delayMs: number): void {
    this.stop()
    this.dueAtMs = this.runtime.monotonicMs() + delayMs
    this.cancel = this.runtime.after(delayMs, () => {
      this.stop()
      this.action()
    })
  }

  /** Keeps the pending call if it is due sooner. */
  within(delayMs: number): void {
    if (this.runtime.monotonicMs() + delayMs < this.dueAtMs) this.restart(delayMs)
  }

  stop(): void {
    this.cancel?.()
    this.cancel = undefined
    this.dueAtMs = Infinity
  }
}

/** The part of pino's logger that the lower layers use. */
export interface Log {
  debug(fields: object, message: string): void
  info(fields: object, message: string): void
  warn(fields: object, message: string): void
  error(fields: object, message: string): void
}

export const silentLog: Log = { debug() {}, info() {}, warn() {}, error() {} }
