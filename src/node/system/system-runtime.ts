import { randomBytes } from 'node:crypto'
import { setImmediate } from 'node:timers/promises'
import type { Runtime } from '../../model/runtime.js'

/** A longer delay overflows `setTimeout`, which then fires at once. */
const maxDelayMs = 2 ** 31 - 1
/** Node accepts one connection a turn and reads it in the next, so one turn would let new callers pile up behind bulk work. */
const turnsPerBreath = 6

export const systemRuntime: Runtime = {
  wallMs: () => Date.now(),
  monotonicMs: () => performance.now(),
  random: Math.random,
  randomBytes: (length) => randomBytes(length),
  after(delayMs, action) {
    const timer = setTimeout(action, Math.min(delayMs, maxDelayMs))
    return () => clearTimeout(timer)
  },
  async breathe() {
    for (let turn = 0; turn < turnsPerBreath; turn++) await setImmediate()
  },
}
