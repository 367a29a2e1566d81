import { describe, expect, it } from 'vitest'
import { DLeftTable, PerfectHashTable, RankIndexedTable } from '../../../src/filters/index.js'
import { bucketShapeOf, RankBuckets } from '../../../src/filters/tables/rank-buckets.js'
import { ascending, codeOf, filled, keysOf, randomSource } from '../samples.js'

const keys = keysOf(20_000)

describe('PerfectHashTable', () => {
  it.each([0.4, 0.0155, 0.01, 2 ** -8, 0.001, 1e-8])(
    'takes at most 3.5 extra bits a key at %f',
    (falsePositiveRate) => {
      const table = PerfectHashTable.from(keys, { falsePositiveRate })
      expect((table.byteLength * 8) / keys.length + Math.log2(falsePositiveRate)).toBeLessThan(3.5)
      expect(table.falsePositiveRate).toBeLessThanOrEqual(falsePositiveRate)
    },
  )

  it('numbers its keys from 0 with no gaps, and counts a repeated key once', () => {
    const table = PerfectHashTable.from([...keys, keys[0], Buffer.from(keys[1])].values(), { falsePositiveRate: 1e-6 })
    expect(table.size).toBe(keys.length)
    const slots = keys.map((key) => table.indexOf(key)).sort(ascending)
    expect(slots.every((slot, i) => slot === i)).toBe(true)
    expect(table.indexOf('other')).toBe(-1)
  })

  it('refuses one key in place of a list', () => {
    for (const notKeys of ['abc', Buffer.from('abc'), undefined]) {
      expect(codeOf(() => PerfectHashTable.from(notKeys, { falsePositiveRate: 0.01 }))).toBe('INVALID_PARAMETER')
    }
  })
})

it.each([DLeftTable, RankIndexedTable])('$name says when it is full, and loses nothing', (Table) => {
  for (let capacity = 1; capacity <= 250; capacity++) {
    const table = filled(new Table({ capacity, falsePositiveRate: 0.1, seed: capacity }), keys.slice(0, capacity))
    expect(codeOf(() => table.add('one more'))).toBe('FULL')
    expect(table.size).toBe(capacity)
    expect(keys.slice(0, capacity).every((key) => table.has(key))).toBe(true)
  }
})

it("DLeftTable says when repeats have filled a key's buckets", () => {
  const table = filled(new DLeftTable({ capacity: 1000, falsePositiveRate: 0.01 }), Array(32).fill('same'))
  expect(codeOf(() => table.add('same'))).toBe('FULL')
  expect(table.size).toBe(32)
})

describe('RankIndexedTable', () => {
  it('takes at most 18 bits a key at 0.1%, also after long churn', () => {
    const table = filled(new RankIndexedTable({ capacity: keys.length, falsePositiveRate: 0.001 }), keys)
    for (let i = 0; i < 5 * keys.length; i++) {
      table.remove(`key/${i}`)
      table.add(`key/${i + keys.length}`)
    }
    expect(table.size).toBe(keys.length)
    expect((table.byteLength * 8) / keys.length).toBeLessThan(16)
  })

  it('holds its whole capacity in one chain', () => {
    const table = filled(new RankIndexedTable({ capacity: 1000, falsePositiveRate: 0.001 }), Array(1000).fill('same'))
    const copy = RankIndexedTable.fromBytes(table.toBytes())
    let removed = 0
    while (copy.remove('same')) removed++
    expect(removed).toBe(1000)
  })

  it.each([2, 1000, 1e8])('agrees with a list while buckets overflow and shrink, at odds of %i', (odds) => {
    const random = randomSource(odds)
    const shape = bucketShapeOf(160, odds)
    const buckets = new RankBuckets(shape)
    const model: [number, number, number][] = []
    for (let step = 1; step <= 12_000; step++) {
      if (model.length === 0 || random(10) < (step % 3000 < 1500 ? 8 : 2)) {
        model.push([random(2), random(shape.chainCount), random(2 ** shape.fingerprintBits)])
        buckets.add(...model.at(-1))
      } else if (!buckets.remove(...model.splice(random(model.length), 1)[0])) expect.fail(`lost at step ${step}`)
      if (step % 500 !== 0) continue
      const held = [0, 1].flatMap((home) =>
        [...Array(shape.chainCount).keys()].flatMap((chain) =>
          buckets.fingerprintsOf(home, chain).map((fingerprint) => String([home, chain, fingerprint])),
        ),
      )
      expect(held.sort().join(' ')).toBe(model.map(String).sort().join(' '))
    }
  })
})
