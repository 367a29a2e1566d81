import { setMaxListeners } from 'node:events'
import { raceSignal } from 'race-signal'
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
    return raceSignal(event, abort).finally(() => stop?.())
  }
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
