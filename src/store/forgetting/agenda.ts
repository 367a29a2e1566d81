import { type Runtime, Timer } from '../../model/runtime.js'

/** When each collection is to be visited next. Visits run one at a time, in the background. */
export class Agenda {
  private readonly runtime: Runtime
  private readonly visit: (name: string) => Promise<void>
  private readonly timer: Timer
  private readonly dueAtMs = new Map<string, number>()
  private running: Promise<void> | undefined
  private isClosed = false

  /** `visit` never rejects. */
  constructor(runtime: Runtime, visit: (name: string) => Promise<void>) {
    this.runtime = runtime
    this.visit = visit
    this.timer = new Timer(runtime, () => void this.runDue())
  }

  within(name: string, delayMs: number): void {
    const atMs = this.runtime.monotonicMs() + delayMs
    if (this.isClosed || atMs >= (this.dueAtMs.get(name) ?? Infinity)) return
    this.dueAtMs.set(name, atMs)
    this.timer.within(delayMs)
  }

  /** Visits these collections, or all that are waiting, ahead of their time. */
  async now(names: Iterable<string> = [...this.dueAtMs.keys()]): Promise<void> {
    await this.running
    for (const name of names) this.within(name, 0)
    await this.running
    await this.runDue()
  }

  async close(): Promise<void> {
    this.isClosed = true
    this.timer.stop()
    await this.running
  }

  private runDue(): Promise<void> {
    return (this.running ??= this.visitDue().finally(() => {
      this.running = undefined
      let nextMs = Infinity
      for (const atMs of this.dueAtMs.values()) nextMs = Math.min(nextMs, atMs)
      if (nextMs < Infinity && !this.isClosed) this.timer.restart(nextMs - this.runtime.monotonicMs())
    }))
  }

  private async visitDue(): Promise<void> {
    const nowMs = this.runtime.monotonicMs() + 1
    for (const [name] of [...this.dueAtMs].filter(([, atMs]) => atMs <= nowMs)) {
      if (this.isClosed) return
      this.dueAtMs.delete(name)
      await this.visit(name)
      await this.runtime.breathe()
    }
  }
}
