import { expect, it } from 'vitest'
import { runForgettingSeed } from './scenario.js'

// A sample. slips.slow.test.ts runs enough of them to take every kind of step.
it.each([1, 2, 3, 4, 5, 6, 7, 8, 9, 10])('forgets as the model allows from seed %i', async (seed) => {
  await expect(runForgettingSeed(seed)).resolves.toHaveProperty('fingerprint')
})
