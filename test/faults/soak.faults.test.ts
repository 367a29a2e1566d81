import { expect, test } from 'vitest'
import { figure, runScript } from './harness.js'

test('50,000 exchanges and 1,000 reconnections leave nothing behind', { timeout: 1_500_000 }, async () => {
  const result = await runScript('soak-run.ts', [1000, 50, 500], 1_400_000)
  figure('soak', result)
  const { exchanges, records, warm, end, mostDescriptors } = result
  expect(exchanges).toBe(50_000)
  expect(records).toBeGreaterThanOrEqual(10_000)
  expect(end).toMatchObject({ listeners: warm.listeners, connections: 0, streams: 0 })
  expect(end.timers).toBeLessThanOrEqual(warm.timers + 2)
  expect(end.descriptors).toBeLessThanOrEqual(warm.descriptors)
  // One object kept by each reconnection would add 800.
  expect(end.objects - warm.objects).toBeLessThan(200)
  expect(end.heapKiB - warm.heapKiB).toBeLessThan(1024)
  expect(Math.max(...Object.values(mostDescriptors))).toBeLessThan(16)
})
