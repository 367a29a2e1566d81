// Whole syncs, peelsync and its peers on the same files, each through a proxy that counts the TCP payload.
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { brotliCompressSync, constants } from 'node:zlib'
import { type Line, TcpProxy } from '../../src/cluster/faults/proxy.js'
import { type Contestant, hyperbee, node24, pouchdb, rsync } from './contestants.js'
import { peelsyncOn } from './daemon.js'
import { inScratch, median, progress, repeat, type Scale } from './measuring.js'
import {
  baseRecords,
  editedRecords,
  hashContent,
  mergeFiles,
  type Placement,
  standardLoad,
  updatedRecords,
  type Workload,
  writeRecords,
} from './workload.js'

export interface Cost {
  bytes: number
  ms: number
}

export interface WholeRow {
  load: string
  n: number
  work: string
  /** The changed keys and values alone, compressed. */
  floorBytes: number
  /** Medians, by contestant. */
  costs: Record<string, Cost>
}

interface Step {
  work: string
  /** Loaded on the source before the sync. */
  file?: string
  line?: Line
}

const contestants = [peelsyncOn(node24), pouchdb, hyperbee, rsync]
const fastLine: Line = { delayMs: 0, bytesPerSecond: 0 }
const slowLine: Line = { delayMs: 50, bytesPerSecond: 125_000 }
export const works = {
  firstCopy: 'first copy',
  equal: 'equal stores, no checkpoint',
  updates: 'scattered updates',
  edits: 'one field or byte changed in some',
  recent: 'updates of the newest records',
  slow: 'scattered updates, 1 Mbit/s and 100 ms',
}

export async function measureWholeSync({ whole, variant, repeats }: Scale): Promise<WholeRow[]> {
  const loads: [string, Workload, number][] = [
    ['standard', standardLoad(whole), 1000],
    ['standard', standardLoad(whole / 10), 1000],
    ['JSON values', { ...standardLoad(variant), values: 'json' }, 1000],
    ['random keys', { ...standardLoad(variant), keys: 'random' }, 1000],
    ['1 MiB values', { ...standardLoad(variant / 600), values: 'large' }, variant / 3000],
    ['JSON of 2 KB', { ...standardLoad(variant), values: 'documents' }, variant / 24],
    ['5 MB values', { ...standardLoad(3), values: 'files' }, 1],
  ]
  const rows: WholeRow[] = []
  for (const [load, workload, updates] of loads) {
    await inScratch(async (dir) => {
      const steps = await planSteps(dir, workload, updates, workload === loads[0][1])
      const expected = await hashContent(await mergeFiles(steps.flatMap((step) => step.file ?? [])))
      const runs = new Map(contestants.map(({ name }) => [name, [] as Cost[][]]))
      // They take turns, so that a slow spell of the machine falls on all alike.
      for (let run = 0; run < (steps[1].work === works.edits ? 1 : repeats); run++) {
        for (const contestant of contestants) {
          progress(`whole sync: ${load}, ${workload.count} records, ${contestant.name}`)
          runs.get(contestant.name)!.push(await inScratch((folder) => runSteps(contestant, folder, steps, expected)))
        }
      }
      for (const work of new Set(steps.map((step) => step.work))) {
        const costs = Array.from(runs, ([name, all]) => {
          const ofWork = all.flatMap((run) => run.filter((_, i) => steps[i].work === work))
          return [name, { bytes: median(ofWork.map((cost) => cost.bytes)), ms: median(ofWork.map((cost) => cost.ms)) }]
        })
        const { file } = steps.find((step) => step.work === work)!
        rows.push({ load, n: workload.count, work, floorBytes: await floorOf(file), costs: Object.fromEntries(costs) })
      }
    })
  }
  return rows
}

async function planSteps(dir: string, workload: Workload, count: number, isMain: boolean): Promise<Step[]> {
  const steps: Step[] = [{ work: works.firstCopy, file: join(dir, 'base.jsonl') }]
  await writeRecords(steps[0].file!, baseRecords(workload))
  const update = async (work: string, placement: Placement, line?: Line) => {
    const file = join(dir, `round-${steps.length}.jsonl`)
    await writeRecords(
      file,
      (work === works.edits ? editedRecords : updatedRecords)(workload, { count, placement, round: steps.length }),
    )
    steps.push({ work, file, line })
  }
  if (isMain) steps.push({ work: works.equal })
  const isEdited = workload.values === 'documents' || workload.values === 'files'
  await repeat(3, () => update(isEdited ? works.edits : works.updates, 'scattered'))
  if (isMain) await update(works.recent, 'recent')
  if (isMain) await update(works.slow, 'scattered', slowLine)
  return steps
}

async function runSteps(contestant: Contestant, dir: string, steps: Step[], expected: string): Promise<Cost[]> {
  const { source, replica } = await contestant.start(dir)
  const proxy = await TcpProxy.start()
  try {
    const costs: Cost[] = []
    for (const { work, file, line = fastLine } of steps) {
      if (file !== undefined) await source.load(file)
      proxy.targetPort ??= await source.serve()
      Object.assign(proxy, { line, bytes: 0 })
      const ms = await replica.sync(proxy.port, { fresh: work === works.equal })
      costs.push({ ms, bytes: proxy.bytes })
    }
    assert.deepEqual(
      [await source.contentHash(), await replica.contentHash()],
      [expected, expected],
      `${contestant.name} ended unequal`,
    )
    return costs
  } finally {
    await Promise.all([source.stop(), replica.stop(), proxy.close()])
  }
}

async function floorOf(file: string | undefined): Promise<number> {
  const records = file === undefined ? [] : await mergeFiles([file])
  const params = { [constants.BROTLI_PARAM_QUALITY]: 9, [constants.BROTLI_PARAM_LGWIN]: 22 }
  const packed = (column: string[]) =>
    column.length === 0 ? 0 : brotliCompressSync(column.join(''), { params }).length
  return packed(records.map(({ key }) => key)) + packed(records.map(({ value }) => value))
}
