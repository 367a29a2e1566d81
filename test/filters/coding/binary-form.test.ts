import { describe, expect, it } from 'vitest'
import * as library from '../../../src/filters/index.js'
import { codeOf, filled, hex, keysOf, randomSource, resealed } from '../samples.js'

const filters = { ...library }
const keys = keysOf(20)
const options = { capacity: 20, falsePositiveRate: 0.01, seed: 7 }
const iblt = new filters.Iblt({ cells: 9, hashes: 3, maxKeyBytes: 5, maxValueBytes: 2, seed: 7 })
for (const key of keys.slice(0, 3)) iblt.insert(key, 'v')

const samples = {
  Iblt: iblt.toBytes(),
  RatelessIblt: filled(new filters.RatelessIblt({ seed: 7 }), keys).cells(0, 32),
  DifferenceEstimator: filled(new filters.DifferenceEstimator({ seed: 7 }), keys).toBytes(),
  PerfectHashTable: filters.PerfectHashTable.from(keys, { falsePositiveRate: 0.01, seed: 7 }).toBytes(),
}
for (const name of ['BloomFilter', 'CountingBloomFilter', 'CompressedBloomFilter', 'DLeftTable', 'RankIndexedTable']) {
  samples[name] = filled(new filters[name](options), keys).toBytes()
}

/** Reads the bytes and puts the result to work. */
function use(name, bytes) {
  if (name === 'RatelessIblt') return void new filters.RatelessIblt({ seed: 7 }).decoder().append(bytes)
  const structure = filters[name].fromBytes(bytes, { maxMemoryBytes: 2 ** 16 })
  for (const key of keys.slice(0, 4)) for (const method of ['has', 'get', 'remove', 'add']) structure[method]?.(key)
  structure.listEntries?.()
  structure.estimateDifference?.(structure)
  structure.toBytes()
}

it('writes the recorded bytes of format version 1', () => {
  expect(Object.fromEntries(Object.entries(samples).map(([name, bytes]) => [name, hex(bytes)]))).toMatchSnapshot()
})

describe.each(Object.keys(samples))('the bytes of a %s', (name) => {
  const bytes = samples[name]

  it('end in their CRC-32, and are refused when truncated, extended or altered in any byte', () => {
    expect(hex(resealed(bytes))).toBe(hex(bytes))
    expect(codeOf(() => use(name, bytes))).toBeUndefined()
    expect(codeOf(() => use(name, Uint8Array.of(...bytes, 0)))).toBe('MALFORMED')
    for (let at = 0; at < bytes.length; at++) {
      expect(codeOf(() => use(name, bytes.subarray(0, at)))).toBe('MALFORMED')
      const altered = bytes.with(at, bytes[at] ^ (1 << (at % 8)))
      expect(codeOf(() => use(name, altered))).toBe(at === 3 ? 'UNSUPPORTED_VERSION' : 'MALFORMED')
    }
  })

  it('are not taken for another kind, and must be bytes', () => {
    const other = name === 'Iblt' ? 'BloomFilter' : 'Iblt'
    expect(() => use(name, samples[other])).toThrow(`bytes of a ${other}, not of a ${name}`)
    for (const notBytes of ['PF', null, [...bytes]]) expect(codeOf(() => use(name, notBytes))).toBe('INVALID_PARAMETER')
  })

  it('give a structure or a typed error when forged with a right checksum', () => {
    const random = randomSource(1)
    const outcomes = new Set()
    for (let run = 0; run < 1500; run++) {
      const length = random(4) === 0 ? 8 + random(bytes.length + 16) : bytes.length
      const forged = Buffer.alloc(length)
      forged.set(bytes.subarray(0, length))
      const field = [0, 1, 2, 33, 2 ** 31, 2 ** 32 - 1, random(300), random(2 ** 32)][random(8)]
      if (random(2) === 0) forged.writeUInt32LE(field, Math.min(4 + 4 * random(5), length - 4))
      for (let left = random(3); left > 0; left--) forged[4 + random(length - 4)] = random(256)
      outcomes.add(codeOf(() => use(name, resealed(forged))))
    }
    expect([...outcomes]).toEqual(expect.arrayContaining([undefined, 'MALFORMED']))
    expect([...outcomes]).not.toContain('INVALID_PARAMETER')
  })
})

it.each([
  ['BloomFilter', 'MALFORMED'],
  ['CountingBloomFilter', 'MALFORMED'],
  ['CompressedBloomFilter', 'TOO_LARGE'],
  ['Iblt', 'MALFORMED'],
  ['PerfectHashTable', 'MALFORMED'],
  ['DLeftTable', 'MALFORMED'],
  ['RankIndexedTable', 'TOO_LARGE'],
])('refuses a %s whose header claims a huge size before it allocates', (name, code) => {
  const forged = Buffer.from(samples[name])
  forged.writeUInt32LE(name === 'CompressedBloomFilter' ? 4e9 : name === 'Iblt' ? 9e6 : 1e8, 8)
  const { Uint32Array: original } = globalThis
  let mostWords = 0
  globalThis.Uint32Array = new Proxy(original, {
    construct(target, [length]) {
      mostWords = Math.max(mostWords, length)
      return new target(length)
    },
  })
  try {
    expect(codeOf(() => filters[name].fromBytes(resealed(forged)))).toBe(code)
  } finally {
    globalThis.Uint32Array = original
  }
  expect(mostWords).toBeLessThan(100)
})
