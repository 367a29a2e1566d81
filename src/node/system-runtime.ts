import { randomBytes } from 'node:crypto'
import { setImmediate } from 'node:timers/promises'
import type { Runtime } from '../model/runtime.js'

/** A longer delay overflows `setTimeout`, which then fires at once. */
const maxDelayMs = 2 ** 31 - 1

export const systemRuntime: Runtime = {
  wallMs: () => Date.now(),
  monotonicMs: () => performance.now(),
  random: Math.random,
  randomBytes: (length) => randomBytes(length),
  after(delayMs, action) {
    const timer = setTimeout(action, Math.min(delayMs, maxDelayMs))
    return () => clearTimeout(timer)
  },
  breathe: () => setImmediate(),
}
