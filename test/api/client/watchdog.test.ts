import { beforeEach, expect, test, vi } from 'vitest'
import { type Patience, Watchdog } from '../../../src/api/client/watchdog.js'

const read = { askAfterS: 1, giveUpAfterS: 9 }
const write = { askAfterS: 1, giveUpAfterS: 30, mayBlock: true }
const never = () => new Promise<never>(() => {})

beforeEach(() => {
  vi.useFakeTimers()
  return () => vi.useRealTimers()
})

/** A call that ends only when it is given up, and tells after how many seconds. */
function endless(watchdog: Watchdog, patience: Patience) {
  let giveUp
  return watchdog.watch(new Promise((resolve) => (giveUp = resolve)), patience, (silentS) => giveUp(silentS))
}

test('a call may take an hour while the process answers, and is given up once it stops', async () => {
  let isFrozen = false
  const ended = vi.fn()
  void endless(new Watchdog(async () => isFrozen && never()), read).then(ended)
  await vi.advanceTimersByTimeAsync(3_600_000)
  expect(ended).not.toHaveBeenCalled()
  isFrozen = true
  await vi.advanceTimersByTimeAsync(9_000)
  expect(ended).toHaveBeenCalledWith(9)
  expect(vi.getTimerCount()).toBe(0)
})

test('a read waits as long as the write that may be blocking the process', async () => {
  const watchdog = new Watchdog(never)
  const calls = Promise.all([endless(watchdog, read), endless(watchdog, write)])
  await vi.advanceTimersByTimeAsync(30_000)
  expect(await calls).toEqual([30, 30])
})

test('a probe that fails is no sign of life', async () => {
  const call = endless(new Watchdog(() => Promise.reject(new Error('refused'))), read)
  await vi.advanceTimersByTimeAsync(9_000)
  expect(await call).toBe(9)
})
