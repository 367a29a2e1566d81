import { statSync } from 'node:fs'
import { afterEach, expect, test, vi } from 'vitest'
import { closeAll, range, Replica } from '../support/pair.js'

afterEach(async () => {
  vi.useRealTimers()
  await closeAll()
})

test('the log stays short under writes that never pause', async () => {
  const replica = new Replica('a')
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance'] })
  const logBytes: number[] = []
  for (const step of range(0, 100)) {
    await replica.write(range(0, 100).map((i) => ({ key: `${step}/${i}`, value: Buffer.alloc(100) })))
    vi.advanceTimersByTime(100)
    logBytes.push(statSync(`${replica.db.path}-wal`).size)
  }
  expect(logBytes[99]).toBeLessThan(1.5 * logBytes[24])
})
