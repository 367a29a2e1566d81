import { type Backoff, backoffMs } from '../../model/backoff.js'
import { failure, PeelsyncError } from '../../model/errors.js'
import { jittered, type Runtime, Timer } from '../../model/runtime.js'
import type { Deliveries } from '../../store/commit/deliveries.js'

const retries: Backoff = { firstMs: 250, mostMs: 5_000 }

export interface CourierOptions {
  readonly deliveries: Deliveries
  readonly runtime: Runtime
  /** One try at delivering the writes up to these marks. */
  readonly attempt: (marks: ReadonlyMap<string, number>, signal: AbortSignal) => Promise<unknown>
}

/** Keeps trying to deliver writes for as long as anyone waits for them. All who wait share one try at a time. */
export class Courier {
  /** Why the last try left writes undelivered, if it said. */
  lastError: PeelsyncError | undefined
  private readonly options: CourierOptions
  private readonly waiting = new Set<{ marks: ReadonlyMap<string, number>; fail: AbortController }>()
  private readonly timer: Timer
  private running: AbortController | undefined
  private failures = 0

  constructor(options: CourierOptions) {
    this.options = options
    this.timer = new Timer(options.runtime, () => void this.attempt())
  }

  /** Resolves once the writes up to these marks are delivered, by whatever means. */
  async deliver(marks: ReadonlyMap<string, number>, signal: AbortSignal): Promise<void> {
    const waiter = { marks, fail: new AbortController() }
    const giveUp = (): void => waiter.fail.abort(signal.reason)
    signal.throwIfAborted()
    signal.addEventListener('abort', giveUp)
    this.waiting.add(waiter)
    try {
      this.trySoon()
      while (this.openAmong(marks).length > 0) await this.options.deliveries.advanced.next(waiter.fail.signal)
    } finally {
      signal.removeEventListener('abort', giveUp)
      this.waiting.delete(waiter)
      if (this.waiting.size === 0) this.timer.stop()
      // A try that has just succeeded is left to end by itself.
      if (this.waiting.size === 0 && signal.aborted) this.running?.abort(failure('TIMEOUT', 'The sync was cancelled.'))
    }
  }

  /** There is news, such as a link that has opened. */
  trySoon(): void {
    this.failures = 0
    if (this.waiting.size > 0) this.timer.within(0)
  }

  private openAmong(marks: ReadonlyMap<string, number>): [string, number][] {
    return [...marks].filter(([name, mark]) => this.options.deliveries.undelivered(name, mark) > 0)
  }

  private async attempt(): Promise<void> {
    // Later waiters have the higher marks.
    const marks = new Map([...this.waiting].flatMap((waiter) => this.openAmong(waiter.marks)))
    if (this.running !== undefined || marks.size === 0) return
    const { signal } = (this.running = new AbortController())
    try {
      await this.options.attempt(marks, signal)
      this.lastError = undefined
    } catch (error) {
      if (!(error instanceof PeelsyncError)) for (const { fail } of this.waiting) fail.abort(error)
      else if (!signal.aborted) this.lastError = error
    }
    this.running = undefined
    if (this.waiting.size === 0) return
    const failed = !signal.aborted && this.openAmong(marks).length > 0
    const waitMs = failed ? backoffMs(retries, ++this.failures) : 0
    this.timer.within(jittered(this.options.runtime, waitMs))
  }
}
