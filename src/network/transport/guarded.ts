import { messageOf } from '../../model/errors.js'
import type { Log, Runtime } from '../../model/runtime.js'

/** For a timer or a listener. It has no caller to throw to, so its throw would end the process, which may be a user's. */
export function guarded<Args extends unknown[]>(
  log: Log,
  what: string,
  action: (...args: Args) => unknown,
): (...args: Args) => void {
  const report = (error: unknown): void => log.error({ err: error }, `${what} failed: ${messageOf(error)}`)
  return (...args) => {
    try {
      const result = action(...args)
      if (result instanceof Promise) result.catch(report)
    } catch (error) {
      report(error)
    }
  }
}

/** Guards every timer. One that repeats must book its next turn before it does what can fail. */
export function withGuardedTimers(runtime: Runtime, log: Log): Runtime {
  const after: Runtime['after'] = (delayMs, action) => runtime.after(delayMs, guarded(log, 'a network timer', action))
  // It inherits the rest, since a copy would lose a class's methods and miss any that is replaced later.
  return Object.assign(Object.create(runtime) as Runtime, { after })
}
