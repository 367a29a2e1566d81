import { expect, test } from 'vitest'
import { SendSize } from '../../../src/network/libp2p/send-size.js'
import { RateLimit } from '../../../src/network/transport/rate-limit.js'
import { systemRuntime } from '../../../src/node/system/system-runtime.js'

const KiB = 1024

function line() {
  let nowMs = 0
  const runtime = { ...systemRuntime, monotonicMs: () => nowMs }
  const size = new SendSize(runtime)
  const send = (count, bytesPerSecond, rates = []) =>
    Array.from({ length: count }, () => {
      const bytes = size.take(Infinity, rates)
      nowMs += (1000 * bytes) / bytesPerSecond
      return bytes
    })
  return { runtime, send }
}

test('sends grow on a fast line, and shrink again when it slows', () => {
  const { send } = line()
  const fast = send(100, 10_000_000)
  expect([fast[0], fast.at(-1)]).toEqual([16 * KiB, 63 * KiB])
  expect(new Set(send(20, 10_000).slice(1))).toEqual(new Set([16 * KiB]))
})

test("a first window that only fills the line's buffers does not count as speed", () => {
  const { send } = line()
  expect(new Set([...send(16, Infinity), ...send(100, 125_000)])).toEqual(new Set([16 * KiB]))
})

test('a rate limit keeps sends to a quarter of a second', () => {
  const { runtime, send } = line()
  expect(new Set(send(1000, Infinity, [new RateLimit(runtime, 8 * KiB)]))).toEqual(new Set([2 * KiB]))
})
