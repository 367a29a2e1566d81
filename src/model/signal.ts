import { setMaxListeners } from 'node:events'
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

/** Runs `work` with a signal that aborts when any of these does. `AbortSignal.any` leaks on a long-lived source. */
export async function withSignals<T>(
  signals: readonly (AbortSignal | undefined)[],
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const sources = signals.filter((source) => source !== undefined)
  for (const source of sources) source.throwIfAborted()
  const stop = new AbortController()
  setMaxListeners(0, stop.signal, ...sources)
  const forward = (): void => stop.abort(sources.find((source) => source.aborted)?.reason)
  for (const source of sources) source.addEventListener('abort', forward)
  try {
    return await work(stop.signal)
  } finally {
    for (const source of sources) source.removeEventListener('abort', forward)
  }
}
