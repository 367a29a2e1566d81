import { expect, test } from 'vitest'
import { runScript } from './harness.js'

test.runIf(process.platform === 'linux')('links, verifies and closed folders leave nothing open', async () => {
  const { exchanges, warm, end, mostDescriptors } = await runScript('soak-run.ts', [10, 5, 20], 100_000)
  expect(exchanges).toBe(50)
  expect(end).toMatchObject({ listeners: warm.listeners, connections: 0, streams: 0 })
  expect(end.descriptors).toBeLessThanOrEqual(warm.descriptors)
  expect(Math.max(...Object.values(mostDescriptors))).toBeLessThan(16)
})
