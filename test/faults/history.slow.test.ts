import { expect, test } from 'vitest'
import { runScript } from './harness.js'

test('a few flipped bits in each table of a store that forgets cost no live value, and are repaired', async () => {
  const { failures, outcomes } = await runScript('history-sweep.ts', [149], 100_000)
  expect(failures).toEqual([])
  expect(Object.values(outcomes).filter(({ mended }) => mended > 0).length).toBeGreaterThan(4)
})
