import { failure } from './errors.js'
import { limits } from './limits.js'

/** How long one collection keeps things, in milliseconds. Infinity is for ever. */
export interface Retention {
  readonly keepDeletesMs: number
  readonly maxAgeMs: number
}

export const keepsAll: Retention = { keepDeletesMs: Infinity, maxAgeMs: Infinity }

/** How long a tombstone stays. It need not outlast the values that it could have deleted. */
export function tombstoneLifeOf({ keepDeletesMs, maxAgeMs }: Retention): number {
  return Math.min(keepDeletesMs, maxAgeMs)
}

export function checkLifetime(what: string, ms: unknown, leastMs = 1): void {
  if (Number.isInteger(ms) && (ms as number) >= leastMs && (ms as number) <= limits.maxLifetimeMs) return
  const range = `a whole number of milliseconds, from ${leastMs} up to 100 years`
  throw failure('INVALID_INPUT', `${what} must be ${range}, and not ${String(ms)}.`)
}
