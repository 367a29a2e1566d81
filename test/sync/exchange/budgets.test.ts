import { afterAll, expect, test } from 'vitest'
import { measureFinding, measureSweep } from '../../../scripts/bench/finding.js'
import { closeAll, MemoryLink, pair, range, standardWrites } from '../../support/pair.js'

afterAll(closeAll)

const n = 10_000
/** At a million records the estimator has six more levels, and an id in a request seven more bits. */
const moreAtAMillion = (d: number) => (d === 0 ? 0 : 6 * 16 + ((d / 2) * 7) / 8)

test('finding a small difference keeps to its bytes and round trips', async () => {
  const budgets = new Map([
    [0, 128],
    [10, 700],
    [100, 22 * 100],
  ])
  const rows = await measureFinding({ n, differences: [...budgets.keys()] })
  expect(rows).toHaveLength(6)
  for (const { d, findingBytes, roundTrips } of rows) {
    expect(findingBytes + moreAtAMillion(d), `d = ${d}`).toBeLessThanOrEqual(budgets.get(d)!)
    expect(roundTrips[roundTrips.length >> 1]).toBeLessThanOrEqual(d === 0 ? 1 : 4)
    expect(roundTrips.at(-1)).toBeLessThanOrEqual(d === 0 ? 1 : 7)
  }
})

test('a tenth of the store costs at most 10 bytes a difference, and half of it 5', async () => {
  const rows = await measureFinding({ n, differences: [n / 10, n / 2], runs: 1 })
  expect(rows.map(({ methods }) => methods.join())).toEqual(['bloom', 'bloom', 'bloom', 'bloom'])
  for (const { d, findingBytes } of rows) expect(findingBytes / d).toBeLessThanOrEqual(d === n / 2 ? 5 : 10)
})

test('by cells alone, a thousand updates cost at most 16 bytes a difference and 135 KB, whichever side opens', async () => {
  const [a, b] = await pair(n, 0, 0, { forcedMethod: 'iblt' })
  const link = new MemoryLink(a, b)
  for (const side of [0, 1] as const) {
    a.runtime.nowMs += 1000
    await a.write(standardWrites(a.runtime, range(side, 1000, 9)))
    const { findingBytes, recordBytes } = await link.sync({}, side)
    expect(findingBytes + moreAtAMillion(2000)).toBeLessThanOrEqual(16 * 2000)
    expect(findingBytes + recordBytes).toBeLessThanOrEqual(135_000)
  }
})

test('the automatic choice is within 15% of the best forced method', async () => {
  const rows = await measureSweep(2000, [0.005, 0.1, 1])
  expect(rows).toHaveLength(9)
  expect(rows.filter(({ totalRatio, findingRatio }) => Math.max(totalRatio, findingRatio) > 1.15)).toEqual([])
})
