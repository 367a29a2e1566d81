// What every filter and fingerprint table promises alike.
import { describe, expect, it } from 'vitest'
import * as library from '../../src/filters/index.js'
import { codeOf, expectRate, filled, keysOf, measureRate, randomSource } from './samples.js'

const filters = { ...library }
const removing = ['CountingBloomFilter', 'DLeftTable', 'RankIndexedTable']
const growing = ['BloomFilter', 'CompressedBloomFilter', ...removing]

function make(name, keys, options) {
  if (name === 'PerfectHashTable') return filters.PerfectHashTable.from(keys, options)
  return filled(new filters[name]({ capacity: Math.max(1, keys.length), ...options }), keys)
}

describe.each([...growing, 'PerfectHashTable'])('%s', (name) => {
  const keys = keysOf(20_000)

  it.each([0.3, 0.01, 0.001])('keeps a rate of %f, and predicts it', (falsePositiveRate) => {
    const filter = make(name, keys, { falsePositiveRate, seed: 1 })
    expect(keys.every((key) => filter.has(key))).toBe(true)
    expect(filter.falsePositiveRate).toBeLessThan(falsePositiveRate * 1.06)
    expectRate(measureRate(filter, 150_000), filter.falsePositiveRate, 150_000, 0.003)
  })

  it('finds its keys at every small size and any rate, before and after its binary form', () => {
    for (const count of [0, 1, 2, 3, 24, 25, 32, 33, 80, 81, 500]) {
      for (const falsePositiveRate of [0.999, 0.5, 1 / 49, 1e-4, 1e-8]) {
        const some = keys.slice(0, count)
        const filter = make(name, some, { falsePositiveRate, seed: 2 ** 32 - 1 - count })
        const bytes = filter.toBytes()
        const copy = filters[name].fromBytes(Uint8Array.of(0, ...bytes).subarray(1))
        expect(some.every((key) => filter.has(key) && copy.has(Buffer.from(key)))).toBe(true)
        expect([copy.seed, copy.size, copy.falsePositiveRate]).toEqual([
          filter.seed,
          filter.size,
          filter.falsePositiveRate,
        ])
        expect(Buffer.compare(copy.toBytes(), bytes)).toBe(0)
      }
    }
  })

  it('errs on other keys under another seed', () => {
    const [a, b] = [1, 2].map((seed) => make(name, keys.slice(0, 2000), { falsePositiveRate: 0.1, seed }))
    const both = { has: (key) => a.has(key) && b.has(key) }
    expectRate(measureRate(both, 20_000), a.falsePositiveRate * b.falsePositiveRate, 20_000)
  })

  it('refuses impossible options and keys', () => {
    const rates = [0, 1, -0.1, NaN, '0.1', undefined].map((falsePositiveRate) => ({ falsePositiveRate }))
    const capacities = [0, -1, 1.5, Infinity, 2 ** 31 - 1, '5'].map((capacity) => ({ capacity }))
    for (const bad of [...rates, ...capacities, { seed: -1 }, { seed: 2 ** 32 }, { errorRate: 0.1 }]) {
      expect(codeOf(() => make(name, [], { falsePositiveRate: 0.01, ...bad }))).toBe('INVALID_PARAMETER')
    }
    for (const options of [undefined, null, 100]) {
      const build = () => (growing.includes(name) ? new filters[name](options) : filters[name].from([], options))
      expect(codeOf(build)).toBe('INVALID_PARAMETER')
    }
    for (const key of [7, null, undefined, [1], new Uint16Array(1), '\ud800']) {
      expect(codeOf(() => make(name, [key], { falsePositiveRate: 0.01 }))).toBe('INVALID_PARAMETER')
      expect(codeOf(() => make(name, [], { falsePositiveRate: 0.01 }).has(key))).toBe('INVALID_PARAMETER')
    }
  })
})

describe.each(removing)('%s with removal', (name) => {
  it.each([0.2, 0.001])('loses no key through churn at capacity, at a rate of %f', (falsePositiveRate) => {
    const random = randomSource(1)
    const held = keysOf(2000)
    const filter = make(name, held, { falsePositiveRate })
    let lost = 0
    for (let step = 0; step < 30_000; step++) {
      const at = random(held.length)
      if (!filter.remove(held[at])) lost++
      held[at] = step % 10 === 0 ? held[(at + 1) % held.length] : `new/${step}`
      filter.add(held[at])
    }
    expect(lost + held.filter((key) => !filter.has(key)).length).toBe(0)
    expect(held.every((key) => filter.remove(key))).toBe(true)
    expect(measureRate(filter, 5000)).toBeLessThan(name === 'CountingBloomFilter' ? 0.001 : Number.MIN_VALUE)
  })

  it('is unchanged by removing an absent key', () => {
    const filter = make(name, keysOf(100), { falsePositiveRate: 1e-6 })
    const before = filter.toBytes()
    expect(keysOf(100, 'other').some((key) => filter.remove(key))).toBe(false)
    expect(filter.toBytes()).toEqual(before)
  })
})
