import type { Cancel } from './runtime.js'

/** One kind of event, for listeners and for waiters. */
export class Signal<T = void> {
  private readonly listeners = new Set<(event: T) => void>()

  get listenerCount(): number {
    return this.listeners.size
  }

  listen(listener: (event: T) => void): Cancel {
    this.listeners.add(listener)
    return () => this.listeners.delete(listener)
  }

  emit(event: T): void {
    for (const listener of Array.from(this.listeners)) listener(event)
  }

  /** The next event. Rejects with the signal's reason, and leaves no listener behind either way. */
  next(abort?: AbortSignal): Promise<T> {
    let stop: Cancel | undefined
    const event = new Promise<T>((resolve) => (stop = this.listen(resolve)))
    return abortable(event, abort).finally(() => stop?.())
  }
}

/** Stops waiting for `work` when the signal aborts. The work itself goes on. */
export function abortable<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (signal === undefined) return work
  return new Promise<T>((resolve, reject) => {
    const abort = (): void => reject(signal.reason as Error)
    if (signal.aborted) abort()
    else signal.addEventListener('abort', abort, { once: true })
    void work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort))
  })
}
