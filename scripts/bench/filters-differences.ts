import { DifferenceEstimator, Iblt, RatelessIblt } from '../../src/filters/index.js'
import { keysOf, table, timeEach } from './filters-timing.js'

const mean = (values: number[]): number => values.reduce((sum, value) => sum + value, 0) / values.length

/** Shared keys cancel exactly, so only the differing ones are added. */
export function measureDifferences(): string {
  const rows = [10, 100, 1000, 10_000].map((count) => {
    const keys = keysOf(count)
    const seeds = [...Array(Math.min(400, 400_000 / count)).keys()]
    const estimateErrors = seeds.map((seed) => (estimate(keys, seed) / count - 1) ** 2)
    const newTable = (): Iblt => new Iblt({ capacity: count, maxKeyBytes: 16, maxValueBytes: 16 })
    return [
      count,
      (mean(seeds.map((seed) => cellsNeeded(keys, seed))) / count).toFixed(2),
      `±${Math.round(Math.sqrt(mean(estimateErrors)) * 100)}%`,
      (newTable().cells / count).toFixed(2),
      Math.round(newTable().toBytes().length / count),
    ]
  })
  const header = ['`RatelessIblt` cells each', 'estimator error, RMS', '`Iblt` cells each', '`Iblt` bytes each']
  return table(['differences', ...header], rows)
}

export function measureIbltSpeed(): string {
  const keys = keysOf(100_000)
  const build = (): Iblt => {
    const iblt = new Iblt({ capacity: keys.length, maxKeyBytes: 16, maxValueBytes: 16 })
    for (const key of keys) iblt.insert(key, key)
    return iblt
  }
  const batch = setOf(keys, 0).cells(0, 1.25 * keys.length)
  const decode = (): void => {
    if (new RatelessIblt().decoder().append(batch) === undefined) throw new Error('The batch did not decode')
  }
  const none = (): undefined => undefined
  return table(
    ['work on 100,000 keys', 'ns a key'],
    [
      ['`Iblt`: insert', timeEach(keys.length, none, build)],
      ['`Iblt`: list', timeEach(keys.length, build, (iblt) => iblt.listEntries())],
      [
        '`RatelessIblt`: add, and make 125,000 cells',
        timeEach(keys.length, none, () => setOf(keys, 0).cells(0, 125_000)),
      ],
      ['`RatelessIblt`: decode', timeEach(keys.length, none, decode)],
    ],
  )
}

function setOf(keys: string[], seed: number): RatelessIblt {
  const set = new RatelessIblt({ seed })
  for (const key of keys) set.add(key)
  return set
}

function cellsNeeded(keys: string[], seed: number): number {
  const sender = setOf(keys, seed)
  const decoder = new RatelessIblt({ seed }).decoder()
  const batchCells = Math.ceil(keys.length / 200)
  while (decoder.append(sender.cells(decoder.cellCount, batchCells)) === undefined);
  return decoder.cellCount
}

function estimate(keys: string[], seed: number): number {
  const estimator = new DifferenceEstimator({ seed })
  for (const key of keys) estimator.add(key)
  return estimator.estimateDifference(new DifferenceEstimator({ seed }))
}
