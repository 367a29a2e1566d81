// What finding a difference costs, over an open in-memory link between two real stores.
// Usage: npx tsx scripts/bench/finding.ts [records] [records in the sweep]
import { pathToFileURL } from 'node:url'
import type { Method } from '../../src/sync/wire/report.js'
import { seededRuntime, type SeededRuntime } from '../../test/support/memory-runtime.js'
import { MemoryLink, range, Replica, standardWrites } from '../../test/support/pair.js'

export interface FindingRow {
  readonly d: number
  readonly changes: 'inserts' | 'updates'
  readonly runs: number
  /** The mean of the runs. */
  readonly findingBytes: number
  /** Of each run, ascending. */
  readonly roundTrips: number[]
  /** The median time of a whole exchange, and of a dry run, which only finds the difference. */
  readonly ms: number
  readonly findingMs: number
  readonly methods: Method[]
}

export interface SweepRow {
  readonly d: number
  /** The part of the difference that the dialler holds. */
  readonly diallerShare: number
  readonly chosen: Method
  /** The automatic choice's bytes over those of the best forced method. */
  readonly totalRatio: number
  /** Its `findingBytes` over those of the better of `iblt` and `bloom`. */
  readonly findingRatio: number
}

export interface FindingOptions {
  readonly n?: number
  readonly differences?: readonly number[]
  readonly runs?: number
  readonly onRow?: (row: FindingRow) => void
}

const repeatedUpTo = 10_000
/** Shared records have every fourth key, so that inserts fall scattered among them. */
const keyStep = 4

/** Each side holds `n` records, and half of `d`. An update counts twice: the old version and the new. */
export async function measureFinding(options: FindingOptions = {}): Promise<FindingRow[]> {
  const { n = 1_000_000, runs = 20, differences = [0, 10, 100, 1000, 10_000, 100_000, 500_000] } = options
  const cases = differences
    .filter((d) => d <= n)
    .flatMap((d) => [
      { d, changes: 'inserts' as const, shared: n - d / 2 },
      { d, changes: 'updates' as const, shared: n },
    ])
  const rows: FindingRow[] = []
  const base = new Replica('base')
  for (const { d, changes, shared } of cases.sort((a, b) => a.shared - b.shared)) {
    await growTo(base, shared)
    rows.push(await measureRow(base, d, changes, d <= repeatedUpTo ? runs : 1))
    options.onRow?.(rows[rows.length - 1])
  }
  await base.close()
  return rows.sort((a, b) => a.d - b.d || a.changes.localeCompare(b.changes))
}

async function measureRow(base: Replica, d: number, changes: FindingRow['changes'], runs: number) {
  const shared = base.store.collection('default').versions
  const chance = seededRuntime(`${changes}/${d}`)
  const results = []
  while (results.length < runs) {
    const { sides, link, close } = await copies(base, `${changes}/${d}/${results.length}`)
    const inserted = new Set<number>()
    // Inserts make the stores grow, so they start afresh before that shows.
    do {
      const indexes =
        changes === 'inserts'
          ? freshKeys(chance, d, shared, inserted)
          : scattered(d / 2, () => sharedKey(chance, shared))
      const half = Math.floor(indexes.length / 2)
      await change(sides, chance, [indexes.slice(0, half), indexes.slice(half)])
      const startedMs = performance.now()
      await link.sync({ dryRun: true })
      const foundMs = performance.now()
      results.push({ ...(await link.sync()), findingMs: foundMs - startedMs, ms: performance.now() - foundMs })
    } while (results.length < runs && inserted.size < shared / 25)
    await close()
  }
  const ascending = (numbers: number[]) => numbers.sort((a, b) => a - b)
  return {
    d,
    changes,
    runs,
    findingBytes: results.reduce((sum, run) => sum + run.findingBytes, 0) / runs,
    roundTrips: ascending(results.map((run) => run.roundTrips)),
    ms: ascending(results.map((run) => run.ms))[runs >> 1],
    findingMs: ascending(results.map((run) => run.findingMs))[runs >> 1],
    methods: [...new Set(results.flatMap((run) => run.methods))],
  }
}

/** The automatic choice against each forced method, on the same records. The larger side holds `n`. */
export async function measureSweep(n: number, shares = [0.001, 0.01, 0.03, 0.1, 0.3, 1]): Promise<SweepRow[]> {
  const cases = shares.flatMap((share) =>
    [0.5, 0.1, 0.9].map((diallerShare) => {
      const d = Math.round(share * n)
      const ofDialler = Math.round(d * diallerShare)
      return { d, diallerShare, ofDialler, shared: n - Math.max(ofDialler, d - ofDialler) }
    }),
  )
  const rows: SweepRow[] = []
  const base = new Replica('base')
  for (const { d, diallerShare, ofDialler, shared } of cases.sort((a, b) => a.shared - b.shared)) {
    await growTo(base, shared)
    const results = []
    for (const method of [undefined, 'iblt', 'bloom', 'stream'] as const) {
      const { sides, link, close } = await copies(base, `sweep/${d}`, method)
      const chance = seededRuntime(`sweep/${d}/${diallerShare}`)
      const indexes = freshKeys(chance, d, n, new Set())
      await change(sides, chance, [indexes.slice(0, ofDialler), indexes.slice(ofDialler)])
      const costs = await link.sync()
      results.push({ ...costs, bytes: costs.findingBytes + costs.recordBytes })
      await close()
    }
    const [automatic, iblt, bloom, stream] = results
    rows.push({
      d,
      diallerShare,
      chosen: automatic.methods[0],
      totalRatio: automatic.bytes / Math.min(iblt.bytes, bloom.bytes, stream.bytes),
      findingRatio: automatic.findingBytes / Math.min(iblt.findingBytes, bloom.findingBytes),
    })
  }
  await base.close()
  return rows.sort((a, b) => a.d - b.d || a.diallerShare - b.diallerShare)
}

async function growTo(base: Replica, count: number): Promise<void> {
  for (let at = base.store.collection('default').versions; at < count; at += 10_000) {
    await base.write(standardWrites(base.runtime, range(at * keyStep, Math.min(10_000, count - at), keyStep)))
  }
}

async function copies(base: Replica, seed: string, forcedMethod?: Method) {
  const sides = ['a', 'b'].map((name) => new Replica(`${seed}/${name}`, { copyOf: base, forcedMethod }))
  for (const side of sides) await side.sketched.sketches.load('default')
  const link = new MemoryLink(sides[0], sides[1])
  const close = async () => {
    await link.cut()
    for (const side of sides) await side.close()
  }
  return { sides, link, close }
}

async function change(sides: Replica[], chance: SeededRuntime, indexes: number[][]): Promise<void> {
  for (const [i, side] of sides.entries()) {
    side.runtime.nowMs += 60_000 + chance.below(1000)
    await side.write(
      standardWrites(
        chance,
        indexes[i].sort((a, b) => a - b),
      ),
    )
  }
}

const sharedKey = (chance: SeededRuntime, shared: number) => chance.below(shared) * keyStep

function freshKeys(chance: SeededRuntime, count: number, shared: number, taken: Set<number>): number[] {
  return scattered(count, () => sharedKey(chance, shared) + 1 + chance.below(keyStep - 1), taken)
}

function scattered(count: number, draw: () => number, taken = new Set<number>()): number[] {
  const before = taken.size
  while (taken.size < before + count) taken.add(draw())
  return [...taken].slice(before)
}

if (import.meta.url === pathToFileURL(process.argv[1]).href) {
  const [n = 1_000_000, sweepN = n] = process.argv.slice(2).map(Number)
  const onRow = ({ d, changes, findingBytes, roundTrips, ms, findingMs, methods }: FindingRow) =>
    console.log(
      `d = ${d}, ${changes}, ${methods.join('+') || 'equal'}: ${findingBytes.toFixed(0)} B,`,
      `${(findingBytes / Math.max(1, d)).toFixed(2)} each; round trips ${roundTrips[roundTrips.length >> 1]},`,
      `at most ${roundTrips.at(-1)}; found in ${findingMs.toFixed(1)} ms, synced in ${ms.toFixed(1)} ms`,
    )
  if (n > 0) await measureFinding({ n, onRow })
  if (sweepN > 0) console.table(await measureSweep(sweepN))
}
