import { describe, expect, it } from 'vitest'
import { BloomFilter, CompressedBloomFilter, CountingBloomFilter } from '../../../src/filters/index.js'
import { codeOf, expectRate, filled, keysOf, mean, measureRate, randomSource } from '../samples.js'

const count = 100_000
const keys = keysOf(count)
const entropyOf = (fill) => -fill * Math.log2(fill) - (1 - fill) * Math.log2(1 - fill)
/** How much the rate of one filter of `count` keys differs from the next, by the bits that happen to be set. */
const spreadOf = (hashes) => Math.sqrt((0.2 * hashes) / count)

describe('BloomFilter', () => {
  it.each([
    [8, 6, 0.0216],
    [10, 7, 0.00819],
    [16, 11, 0.000459],
  ])('at %i bits a key has %i hashes and a rate of %f', (bitsPerKey, hashes, rate) => {
    const bits = bitsPerKey * count
    expect(BloomFilter.bestHashes(bits, count)).toBe(hashes)
    expect(BloomFilter.predictRate(bits, hashes, count) / rate).toBeCloseTo(1, 2)
    const filter = filled(new BloomFilter({ bits, hashes }), keys)
    expectRate(measureRate(filter, 1_000_000), rate, 1_000_000, spreadOf(hashes))
    expect(filter.estimateCount() / count).toBeCloseTo(1, 2)
  })

  it.each([1, 3, 10])('keeps its rate on average at a capacity of %i', (capacity) => {
    const rates = Array.from({ length: 2000 }, (_, seed) => {
      return filled(new BloomFilter({ capacity, falsePositiveRate: 0.01, seed }), keysOf(capacity)).falsePositiveRate
    })
    expect(mean(rates)).toBeLessThan(0.01)
  })

  it('makes a union that equals the filter of all keys, and leaves both as they were', () => {
    const of = (some) => filled(new BloomFilter({ capacity: 300, falsePositiveRate: 0.01 }), some)
    const [a, b] = [of(keys.slice(0, 200)), of(keys.slice(100, 300))]
    expect(a.union(b).toBytes()).toEqual(of(keys.slice(0, 300)).toBytes())
    expect(a.toBytes()).toEqual(of(keys.slice(0, 200)).toBytes())
  })

  it('refuses a union with anything that does not match', () => {
    const shape = { bits: 64, hashes: 2 }
    const others = [{ bits: 65 }, { hashes: 3 }, { seed: 1 }].map((change) => new BloomFilter({ ...shape, ...change }))
    for (const other of [...others, new CountingBloomFilter({ counters: 64, hashes: 2 }), undefined]) {
      expect(codeOf(() => new BloomFilter(shape).union(other))).toBe('MISMATCH')
    }
  })

  it('counts nothing when empty, and cannot count when every bit is set', () => {
    expect(new BloomFilter({ bits: 5, hashes: 1 }).estimateCount()).toBe(0)
    expect(filled(new BloomFilter({ bits: 5, hashes: 1 }), keysOf(200)).estimateCount()).toBe(Infinity)
  })
})

describe('CountingBloomFilter', () => {
  it('saturates, so that a much repeated key never takes others with it', () => {
    const filter = filled(new CountingBloomFilter({ counters: 64, hashes: 3 }), keysOf(20))
    for (let i = 0; i < 40; i++) expect(filled(filter, ['often']).has('often')).toBe(true)
    for (let i = 0; i < 60; i++) filter.remove('often')
    expect(keysOf(20).every((key) => filter.has(key))).toBe(true)
  })

  it('never wraps below zero when a false positive is removed', () => {
    for (let seed = 0; seed < 100; seed++) {
      const filter = filled(new CountingBloomFilter({ counters: 2, hashes: 2, seed }), ['a'])
      filter.remove('b')
      expect(filter.toBytes()[16] & 0xcc).toBe(0)
    }
  })

  it('takes 57.5 bits a key at 0.1%, and estimates its count', () => {
    const filter = filled(new CountingBloomFilter({ capacity: count, falsePositiveRate: 0.001 }), keys)
    expect((filter.byteLength * 8) / count).toBeCloseTo(57.5, 1)
    expect(filter.estimateCount() / count).toBeCloseTo(1, 2)
  })
})

describe('CompressedBloomFilter', () => {
  it.each([
    [14, 2, 0.0177, 7.92],
    [92, 1, 0.0108, 7.92],
    [48, 3, 0.000222, 15.83],
  ])(
    'at %i bits a key and %i hashes has a rate of %f for %f bits on the wire',
    (bitsPerKey, hashes, rate, wireBits) => {
      const bytes = filled(new CompressedBloomFilter({ bits: bitsPerKey * count, hashes }), keys).toBytes()
      expect(Math.abs((bytes.length * 8) / count - wireBits)).toBeLessThan(0.025)
      expectRate(measureRate(CompressedBloomFilter.fromBytes(bytes), 1_000_000), rate, 1_000_000, spreadOf(hashes))
    },
  )

  it.each([0.0001, 0.01, 0.2, 0.38, 0.5, 0.7, 0.99])(
    'codes a fill of %f within a thousandth of its entropy',
    (target) => {
      const bits = Math.ceil(5000 / -Math.log1p(-target)) * (target > 0.9 ? 10 : 1)
      const some = keys.slice(0, target > 0.9 ? 50_000 : 5000)
      const filter = filled(new CompressedBloomFilter({ bits, hashes: 1 }), some)
      const bytes = filter.toBytes()
      expect(bytes.length - 28).toBeLessThan(((bits * entropyOf(filter.falsePositiveRate)) / 8) * 1.001)
      const copy = CompressedBloomFilter.fromBytes(bytes)
      expect(copy.falsePositiveRate).toBe(filter.falsePositiveRate)
      expect(some.every((key) => copy.has(key))).toBe(true)
    },
  )

  it('round-trips every fill of small filters, from empty to full', () => {
    for (const bits of [1, 2, 31, 32, 33, 70]) {
      const filter = new CompressedBloomFilter({ bits, hashes: 1 })
      const plain = () => new BloomFilter({ bits, hashes: 1 })
      for (let i = 0; i < 5 * bits; filter.add(keys[i++])) {
        const copy = CompressedBloomFilter.fromBytes(filter.toBytes())
        expect(plain().union(copy).toBytes().join()).toBe(plain().union(filter).toBytes().join())
      }
    }
  })

  it("plans the paper's shapes for the paper's budgets", () => {
    const plan = (wireBits, memoryBits) =>
      CompressedBloomFilter.plan({
        capacity: 1e6,
        maxWireBytes: wireBits * 125_000,
        maxMemoryBytes: memoryBits * 125_000,
      })
    expect(plan(8, 8)).toEqual({ bits: 8e6, hashes: 6 })
    expect(plan(8, 14)).toEqual({ bits: 14e6, hashes: 2 })
    expect(plan(8, 92)).toEqual({ bits: 92e6, hashes: 1 })
    expect(plan(16, 48)).toEqual({ bits: 48e6, hashes: 3 })
    expect(codeOf(() => plan(0, 8))).toBe('INVALID_PARAMETER')
  })

  it('keeps within the budgets that it planned for', () => {
    const random = randomSource(1)
    for (let seed = 0; seed < 150; seed++) {
      const capacity = 1 + random(1500)
      const budget = { capacity, maxWireBytes: 32 + random(3 * capacity), maxMemoryBytes: 4 + random(20 * capacity) }
      const filter = filled(
        new CompressedBloomFilter({ ...CompressedBloomFilter.plan(budget), seed }),
        keysOf(capacity),
      )
      expect(filter.byteLength).toBeLessThanOrEqual(budget.maxMemoryBytes)
      expect(filter.toBytes().length).toBeLessThanOrEqual(budget.maxWireBytes)
    }
  })

  it('stays compressed through a union', () => {
    const filter = new CompressedBloomFilter({ capacity: 10, falsePositiveRate: 0.01 })
    expect(filter.union(filter)).toBeInstanceOf(CompressedBloomFilter)
  })
})
