// Finding the difference, beside negentropy and @peerbit/riblt; and the Bloom filter beside bloom-filters.
import assert from 'node:assert/strict'
import { BloomFilter } from '../../src/filters/index.js'
import { type FilterSpeed, findDifference, type Finding, measureBloomFilters } from './contestants.js'
import { keysOf } from './filters-timing.js'
import { type FindingRow, measureFinding, measureSweep, type SweepRow } from './finding.js'
import { median, progress, repeat, type Scale } from './measuring.js'
import type { Placement } from './workload.js'

export interface PeerFinding extends Finding {
  finder: 'negentropy' | 'riblt'
  d: number
  placement: Placement
}

export interface Differences {
  n: number
  own: FindingRow[]
  peers: PeerFinding[]
  sweepN: number
  sweep: SweepRow[]
}

export interface FilterRace {
  count: number
  own: FilterSpeed
  peer: FilterSpeed
}

const differencesIn = (n: number) => [0, 10, 100, 1000, 10_000, n / 10, n / 2]

export async function measureDifferences(scale: Scale): Promise<Differences> {
  const { large: n, whole, repeats } = scale
  const onRow = ({ d, changes }: FindingRow) => progress(`finding: d = ${d}, ${changes}`)
  const own = await measureFinding({ n, differences: differencesIn(n), runs: repeats > 1 ? 20 : 3, onRow })
  const peers = [...(await measureFinder('negentropy', scale)), ...(await measureFinder('riblt', scale))]
  progress('finding: the choice of method')
  return { n, own, peers, sweepN: whole, sweep: await measureSweep(whole) }
}

export async function measureFinder(
  finder: PeerFinding['finder'],
  { large: n, repeats }: Scale,
): Promise<PeerFinding[]> {
  const tasks = [
    ...differencesIn(n)
      .slice(0, -1)
      .map((d) => ({ d, placement: 'scattered' as const })),
    { d: 1000, placement: 'recent' as const },
  ]
  const rows: PeerFinding[] = []
  for (const { d, placement } of tasks) {
    progress(`finding: ${finder}, d = ${d}, ${placement}`)
    const times = d === 1000 && placement === 'scattered' ? repeats : 1
    const runs = await repeat(times, (seed) => findDifference(finder, { n, d, placement, seed }))
    rows.push({ finder, d, placement, ...runs.toSorted((a, b) => a.ms - b.ms)[times >> 1] })
  }
  return rows
}

export async function measureFilters({ whole: count, repeats }: Scale): Promise<FilterRace> {
  progress('filters')
  const task = { count, falsePositiveRate: 0.01 }
  const [present, absent] = [keysOf(count), keysOf(count, count)]
  const own = await repeat(repeats, async (): Promise<FilterSpeed> => {
    const filter = new BloomFilter({ capacity: count, falsePositiveRate: task.falsePositiveRate })
    const startedMs = performance.now()
    for (const key of present) filter.add(key)
    const filledMs = performance.now()
    const [found, mistaken] = [present, absent].map((keys) => keys.filter((key) => filter.has(key)).length)
    const lookupsPerSecond = (2000 * count) / (performance.now() - filledMs)
    assert.equal(found, count)
    const insertsPerSecond = (1000 * count) / (filledMs - startedMs)
    return { insertsPerSecond, lookupsPerSecond, measuredFalsePositiveRate: mistaken / count, bits: filter.bits }
  })
  const peer = await repeat(repeats, () => measureBloomFilters(task))
  const typical = (runs: FilterSpeed[]): FilterSpeed => ({
    ...runs[0],
    insertsPerSecond: median(runs.map((run) => run.insertsPerSecond)),
    lookupsPerSecond: median(runs.map((run) => run.lookupsPerSecond)),
  })
  return { count, own: typical(own), peer: typical(peer) }
}
