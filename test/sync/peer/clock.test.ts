import { expect, test } from 'vitest'
import { PeerClock } from '../../../src/sync/peer/clock.js'
import { seededRuntime } from '../../support/memory-runtime.js'

test.each([
  [1_000, false],
  [300_000, true],
])('after an answer that took %i ms, the time is to be told again: %s', (delayMs, isToldAgain) => {
  const runtime = seededRuntime(1)
  const clock = new PeerClock(runtime)
  const toldMs = clock.tell(true)
  runtime.nowMs += delayMs
  runtime.skippedMs += delayMs
  clock.hear(toldMs)
  expect(clock.hasJumped).toBe(isToldAgain)
  clock.tell(true)
  clock.hear(runtime.nowMs)
  expect([clock.hasJumped, clock.skewMs]).toEqual([false, 0])
})
