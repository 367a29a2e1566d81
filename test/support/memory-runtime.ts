import { createCipheriv, createHash } from 'node:crypto'
import type { Runtime } from '../../src/model/runtime.js'
import { systemRuntime } from '../../src/node/system/system-runtime.js'

export interface SeededRuntime extends Runtime {
  /** The wall clock, which stands still until it is set. */
  nowMs: number
  /** Added to the monotonic clock, so that a test can step over a pause. */
  skippedMs: number
  below(limit: number): number
}

/** Real timers, with seeded chance and a wall clock that the test sets. */
export function seededRuntime(seed: number | string): SeededRuntime {
  const stream = createCipheriv('aes-256-ctr', createHash('sha256').update(String(seed)).digest(), Buffer.alloc(16))
  const randomBytes = (length: number) => stream.update(Buffer.alloc(length))
  const runtime: SeededRuntime = {
    ...systemRuntime,
    nowMs: Date.UTC(2026, 0, 1),
    skippedMs: 0,
    wallMs: () => runtime.nowMs,
    monotonicMs: () => performance.now() + runtime.skippedMs,
    randomBytes,
    random: () => randomBytes(6).readUIntBE(0, 6) / 2 ** 48,
    below: (limit) => Math.floor(runtime.random() * limit),
  }
  return runtime
}
