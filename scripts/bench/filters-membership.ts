import {
  BloomFilter,
  CompressedBloomFilter,
  CountingBloomFilter,
  DLeftTable,
  type Filter,
  PerfectHashTable,
  RankIndexedTable,
} from '../../src/filters/index.js'
import { keysOf, table, timeEach } from './filters-timing.js'

const count = 1_000_000

export function measureMembership(): string {
  const keys = keysOf(count)
  const others = keysOf(count, count)
  const rows = [0.01, 0.001].flatMap((falsePositiveRate) => {
    const builders = [BloomFilter, CompressedBloomFilter, CountingBloomFilter, RankIndexedTable, DLeftTable].map(
      (Class) => (): Filter => {
        const filter = new Class({ capacity: count, falsePositiveRate })
        for (const key of keys) filter.add(key)
        return filter
      },
    )
    builders.push(() => PerfectHashTable.from(keys, { falsePositiveRate }))
    return builders.map((build) => {
      const filter = build()
      const countHits = (some: string[]): number => some.reduce((hits, key) => hits + Number(filter.has(key)), 0)
      if (countHits(keys) !== count) throw new Error(`${filter.constructor.name} lost a key`)
      return [
        `\`${filter.constructor.name}\``,
        `${falsePositiveRate * 100}%`,
        `${((countHits(others) / count) * 100).toFixed(3)}%`,
        ((filter.byteLength * 8) / count).toFixed(1),
        ((filter.toBytes().length * 8) / count).toFixed(1),
        timeEach(count, () => undefined, build),
        timeEach(count, () => keys, countHits),
        timeEach(count, () => others, countHits),
      ]
    })
  })
  const sizes = ['memory, bits a key', 'wire, bits a key']
  return table(['structure', 'rate asked', 'rate measured', ...sizes, 'add, ns', 'hit, ns', 'miss, ns'], rows)
}
