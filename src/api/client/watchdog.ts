/** How long the other process may be silent, in seconds. */
export interface Patience {
  /** After this, it is asked for a sign of life. */
  readonly askAfterS: number
  readonly giveUpAfterS: number
  /** The call may block the process, so while it is under way others wait just as long. */
  readonly mayBlock?: boolean
}

interface Waiter {
  readonly patience: Patience
  readonly giveUp: (silentS: number) => void
  silentS: number
}

/**
 * Tells a frozen process from a long call: a call may take any time, as long as the process answers something else.
 * Time is counted in ticks, so that a pause of this process is not held against the other.
 */
export class Watchdog {
  private readonly probe: (signal: AbortSignal) => Promise<unknown>
  private readonly waiters = new Set<Waiter>()
  private ticking: NodeJS.Timeout | undefined
  private probing: AbortController | undefined

  /** `probe` resolves when the process answers. */
  constructor(probe: (signal: AbortSignal) => Promise<unknown>) {
    this.probe = probe
  }

  /** `giveUp` must make `work` settle. */
  async watch<T>(work: Promise<T>, patience: Patience, giveUp: (silentS: number) => void): Promise<T> {
    const waiter = { patience, giveUp, silentS: 0 }
    this.waiters.add(waiter)
    this.ticking ??= setInterval(() => this.tick(), 1_000).unref()
    try {
      return await work
    } finally {
      this.waiters.delete(waiter)
      if (this.waiters.size === 0) this.rest()
    }
  }

  private tick(): void {
    let blockedS = 0
    for (const { patience } of this.waiters) if (patience.mayBlock) blockedS = Math.max(blockedS, patience.giveUpAfterS)
    for (const waiter of this.waiters) {
      waiter.silentS++
      if (waiter.silentS >= Math.max(blockedS, waiter.patience.giveUpAfterS)) waiter.giveUp(waiter.silentS)
      else if (waiter.silentS >= waiter.patience.askAfterS && this.probing === undefined) void this.ask()
    }
  }

  private async ask(): Promise<void> {
    const probing = (this.probing = new AbortController())
    try {
      await this.probe(probing.signal)
      for (const waiter of this.waiters) waiter.silentS = 0
    } catch {
      // No sign of life. The next tick asks again.
    } finally {
      if (this.probing === probing) this.probing = undefined
    }
  }

  private rest(): void {
    clearInterval(this.ticking)
    this.probing?.abort()
    this.ticking = this.probing = undefined
  }
}
