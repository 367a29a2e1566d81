import { expect, it } from 'vitest'
import { decodeSortedSet, encodeSortedSet } from '../../../src/filters/index.js'
import { codeOf, distinctIds, randomSource } from '../samples.js'

it.each([
  [1e-10, 1.01],
  [1e-3, 1.01],
  [0.1, 1.01],
  [0.38, 1.05],
  [0.5, 1.01],
])('codes a set of density %f within %f of its entropy', (density, factor) => {
  const random = randomSource(1)
  const universe = Math.floor(10_000 / density)
  const values = distinctIds(10_000, () => random(universe))
  const bytes = encodeSortedSet(values)
  expect(decodeSortedSet(bytes, 10_000, universe).join()).toBe(values.join())
  const entropyBits = -universe * (density * Math.log2(density) + ((1 - density) * Math.log1p(-density)) / Math.LN2)
  expect(bytes.length * 8).toBeLessThan(entropyBits * factor)
})

it('round-trips every set of values below 10, and the extremes', () => {
  const subsets = Array.from({ length: 1024 }, (_, mask) => [...Array(10).keys()].filter((bit) => mask & (1 << bit)))
  for (const values of [...subsets, [2 ** 48 - 1], [0, 2 ** 48 - 1], [...Array(500).keys(), 2 ** 48 - 1]]) {
    expect([...decodeSortedSet(encodeSortedSet(values), 501, 2 ** 48)]).toEqual(values)
  }
  expect(encodeSortedSet([])).toHaveLength(0)
})

it('refuses values that are not a sorted set', () => {
  for (const values of [[1, 1], [2, 1], [-1], [0.5], [NaN], [2 ** 48], null, 7]) {
    expect(codeOf(() => encodeSortedSet(values))).toBe('INVALID_PARAMETER')
  }
})

it('holds a set to its limits and its length', () => {
  const bytes = encodeSortedSet([3, 400, 90_000])
  expect(codeOf(() => decodeSortedSet(bytes, 2, 2 ** 48))).toBe('TOO_LARGE')
  expect(codeOf(() => decodeSortedSet(bytes, 3, 90_000))).toBe('MALFORMED')
  expect(codeOf(() => decodeSortedSet(bytes))).toBe('INVALID_PARAMETER')
  expect(codeOf(() => decodeSortedSet(Uint8Array.of(...bytes, 0), 3, 2 ** 48))).toBe('MALFORMED')
  for (let length = 1; length < bytes.length; length++) {
    expect(codeOf(() => decodeSortedSet(bytes.subarray(0, length), 3, 2 ** 48))).toBe('MALFORMED')
  }
  const hugeCount = Uint8Array.of(255, 255, 255, 255, 255, 255, 1, 1, 255)
  expect(codeOf(() => decodeSortedSet(hugeCount, Infinity, 2 ** 48))).toBe('MALFORMED')
})

it('reads random bytes as a sorted set within the limits, or refuses them', () => {
  const random = randomSource(2)
  let accepted = 0
  for (let run = 0; run < 10_000; run++) {
    const bytes = Uint8Array.from({ length: 1 + random(8) }, (_, at) => random(at === 0 ? 6 : 256))
    codeOf(() => {
      const values = decodeSortedSet(bytes, 4, 5000)
      expect(values.length <= 4 && values.every((value, i) => value < 5000 && value > (values[i - 1] ?? -1))).toBe(true)
      accepted++
    })
  }
  expect(accepted).toBeGreaterThan(50)
})
