import { expect, test } from 'vitest'
import { runScript } from './harness.js'

test('a flip of every seventh bit in the tables of a store that forgets costs no live value', async () => {
  const { failures, outcomes } = await runScript('history-sweep.ts', [7], 900_000)
  expect(failures).toEqual([])
  expect(outcomes.versions_by_key.mended).toBeGreaterThan(100)
}, 900_000)
