import { expect, test } from 'vitest'
import { places, repairsFlipIn } from './damage.js'
import { figure, runScript, seed } from './harness.js'

test.each(Object.keys(places))('a flipped bit in %s is refused and repaired, with no daemon', (place) =>
  repairsFlipIn(place, false),
)

test.each(Object.keys(places))('a flipped bit in %s is refused and repaired, under a daemon', (place) =>
  repairsFlipIn(place, true),
)

test('flipped bits in a store that forgets cost no live value, and are repaired', { timeout: 900_000 }, async () => {
  const { failures, outcomes } = await runScript('history-sweep.ts', [7], 850_000)
  figure('flipped bits in a store that forgets', outcomes)
  expect(failures).toEqual([])
})

test('1,500 random flipped bits give right data or a clear error, and are repaired', { timeout: 900_000 }, async () => {
  const { failures, ...figures } = await runScript('flip-sweep.ts', [seed, 1500], 850_000)
  figure('flipped bits', figures)
  expect(failures).toEqual([])
})
