import { constants } from 'node:os'

const stopSignals = ['SIGINT', 'SIGTERM'] as const

/**
 * The system drops a signal that process 1, as in a container, has no handler for. Any other process is left to the
 * system, which ends it even in the middle of a blocking call.
 */
export function endOnSignalsAsInit(): void {
  if (process.pid !== 1) return
  for (const signal of stopSignals) {
    process.on(signal, () => {
      const commandStopsItself = process.listenerCount(signal) > 1
      if (!commandStopsItself) process.exit(128 + constants.signals[signal])
    })
  }
}

/** Aborts at the first signal. The same signal again ends a stop that hangs. */
export function stopSignal(): AbortSignal {
  const stopping = new AbortController()
  for (const signal of stopSignals) process.once(signal, () => stopping.abort())
  return stopping.signal
}
