import { afterEach, expect, test } from 'vitest'
import { closeAll } from '../support/pair.js'
import { fuzzBusyExchanges } from './busy-exchanges.js'
import { fuzzDecoders } from './decoders.js'
import { fuzzExchanges, fuzzRounds } from './exchanges.js'

afterEach(closeAll)

test('every decoder answers mutated bytes with a value or a typed error', async () => {
  const outcomes = Object.entries(await fuzzDecoders(1, 400))
  // A founder answers a bad request by hanging up, and throws nothing.
  expect(outcomes.filter(([, { errors }]) => errors === 0).map(([name]) => name)).toEqual(['join request'])
})

test.each([0, 1, 2])('exchanges with mutated frames end, and the stores still converge (seed %i)', async (seed) => {
  expect(new Set(await fuzzExchanges(seed, 40)).size).toBeGreaterThan(2)
})

test.each([0, 1, 2])(
  'honest exchanges are confirmed whatever is written between their frames (seed %i)',
  async (seed) => {
    await expect(fuzzBusyExchanges(seed, 20)).resolves.toBeUndefined()
  },
)

test('a round over many collections with one frame changed ends in success or a typed error', async () => {
  expect(await fuzzRounds(1, 25)).toEqual(expect.arrayContaining(['confirmed', 'MALFORMED']))
})
