import { expect, it } from 'vitest'
import { BloomFilter, Iblt } from '../../../src/filters/index.js'
import { codeOf, expectRate, hex, keysOf, randomSource, text } from '../samples.js'

const limits = { maxKeyBytes: 12, maxValueBytes: 16 }
const valueOf = (key) => `${key}!`

function tableOf(keys, options) {
  const table = new Iblt({ ...limits, ...options })
  for (const key of keys) table.insert(key, valueOf(key))
  return table
}

const linesOf = ({ entries }) => entries.map(({ key, value, side }) => `${side} ${text(key)}=${text(value)}`).sort()

it('lists a difference by side, names the keys whose values differ, and stays as it was', () => {
  const [ours, theirs] = [1, 2].map(() => tableOf(keysOf(1000), { capacity: 10 }))
  ours.insert('a', '1')
  theirs.insert('b')
  theirs.delete('key/5', valueOf('key/5'))
  ours.insert('changed', 'old')
  theirs.insert('changed', 'new')
  const difference = ours.subtract(Iblt.fromBytes(theirs.toBytes()))
  const before = difference.toBytes()
  const listing = difference.listEntries()
  expect(listing.complete).toBe(true)
  expect(linesOf(listing)).toEqual(['ours a=1', 'ours key/5=key/5!', 'theirs b='])
  expect(listing.conflictingKeys.map(text)).toEqual(['changed'])
  expect(difference.toBytes()).toEqual(before)
  expect(difference.get('b')).toEqual({ status: 'found', value: new Uint8Array(0), side: 'theirs' })
  expect(difference.get('changed')).toEqual({ status: 'unknown' })
  expect(difference.get('key/6')).toEqual({ status: 'absent' })
})

it('agrees with two Maps of any bytes, of any length up to the limits', () => {
  const random = randomSource(1)
  const someBytes = (max) => hex(Uint8Array.from({ length: random(max + 1) }, () => [0, 255, random(256)][random(3)]))
  for (let seed = 0; seed < 60; seed++) {
    const [ours, theirs] = [1, 2].map(
      () => new Map(Array.from({ length: 40 }, () => [someBytes(4), someBytes(seed % 10)])),
    )
    const [a, b] = [ours, theirs].map((map) => {
      const table = new Iblt({ capacity: 80, failureRate: 1e-6, maxKeyBytes: 4, maxValueBytes: seed % 10, seed })
      for (const [key, value] of map) table.insert(Buffer.from(key, 'hex'), Buffer.from(value, 'hex'))
      return table
    })
    const only = (map, other, side) => [...map].filter(([key]) => !other.has(key)).map((pair) => `${side},${pair}`)
    const { complete, entries, conflictingKeys } = a.subtract(b).listEntries()
    expect(complete).toBe(true)
    expect(entries.map(({ side, key, value }) => `${side},${hex(key)},${hex(value)}`).sort()).toEqual(
      [...only(ours, theirs, 'ours'), ...only(theirs, ours, 'theirs')].sort(),
    )
    const changed = [...ours.keys()].filter((key) => theirs.has(key) && theirs.get(key) !== ours.get(key))
    expect(new Set(conflictingKeys.map(hex))).toEqual(new Set(changed))
  }
})

it('never calls a key absent that was inserted twice', () => {
  const table = tableOf(['a', 'a', 'b'], { capacity: 10 })
  expect(table.get('a').status).toBe('unknown')
  expect(table.listEntries().conflictingKeys.map(text)).toEqual(['a'])
  table.delete('a', valueOf('a'))
  expect(table.get('a').status).toBe('found')
})

it.each([
  [3, 1.222],
  [4, 1.295],
])('with %i hashes lists fully just above %f cells an entry, and in part just below', (hashes, threshold) => {
  const keys = keysOf(40_000)
  const [above, below] = [1.015, 0.985].map((factor) =>
    tableOf(keys, { cells: Math.round(keys.length * threshold * factor), hashes }).listEntries(),
  )
  expect([above.complete, above.entries.length]).toEqual([true, keys.length])
  expect(below.complete).toBe(false)
  expect(below.entries.length).toBeGreaterThan(keys.length / 10)
  expect(below.entries.every(({ key, value }) => text(value) === valueOf(text(key)))).toBe(true)
})

it('cannot tell about as often as the matching Bloom filter errs, and is otherwise right', () => {
  const keys = keysOf(20_000)
  const table = tableOf(keys, { cells: 4 * keys.length, hashes: 3 })
  const results = keys.map((key) => table.get(key))
  const unknown = results.filter(({ status }) => status === 'unknown').length
  expectRate(unknown / keys.length, BloomFilter.predictRate(table.cells, 3, keys.length), keys.length, 0.01)
  expect(results.filter((result, i) => result.value && text(result.value) === valueOf(keys[i]))).toHaveLength(
    keys.length - unknown,
  )
  expect(keysOf(5000, 'other').some((key) => table.get(key).status === 'found')).toBe(false)
})

it.each([2, 10, 100])('lists a capacity of %i within its failure rate', (capacity) => {
  let failures = 0
  for (let seed = 0; seed < 500; seed++) {
    if (!tableOf(keysOf(capacity), { capacity, failureRate: 0.05, seed }).listEntries().complete) failures++
  }
  expect(failures / 500).toBeLessThan(0.05)
})

it('refuses what does not fit or match, and stays as it was', () => {
  const shape = { cells: 12, hashes: 3, ...limits }
  const table = new Iblt(shape)
  expect(codeOf(() => table.insert('é'.repeat(7)))).toBe('INVALID_PARAMETER')
  expect(codeOf(() => table.insert('a', 'v'.repeat(17)))).toBe('INVALID_PARAMETER')
  expect(table.listEntries()).toEqual({ complete: true, entries: [], conflictingKeys: [] })
  for (const change of [{ cells: 15 }, { hashes: 4 }, { maxKeyBytes: 11 }, { maxValueBytes: 15 }, { seed: 1 }]) {
    expect(codeOf(() => table.subtract(new Iblt({ ...shape, ...change })))).toBe('MISMATCH')
  }
  for (const change of [{ cells: 0 }, { cells: 2 ** 40 }, { hashes: 1 }, { maxKeyBytes: undefined }, { capacity: 5 }]) {
    expect(codeOf(() => new Iblt({ ...shape, ...change }))).toBe('INVALID_PARAMETER')
  }
})
