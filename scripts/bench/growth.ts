// How time and memory follow the size of the store, on real daemons.
import assert from 'node:assert/strict'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { TcpProxy } from '../../src/cluster/faults/proxy.js'
import { timeBareInserts } from './bare-inserts.js'
import { type Folder, startPair } from './daemon.js'
import { inScratch, median, progress, quantile, repeat, type Scale } from './measuring.js'
import type { Cost } from './whole-sync.js'
import { baseRecords, standardLoad, updatedRecords, type Workload, writeRecords } from './workload.js'

export interface GrowthRow {
  n: number
  importMs: number
  bareInsertMs: number
  firstCopy: Cost
  /** The 99th percentile of `get` over HTTP during the first copy, on whichever side is slower. */
  getDuringCopyMs: number
  /** 1,000 scattered updates, pulled by the side that lacks them and pushed by the side that has them. */
  pulled: Cost
  pushed: Cost
  /** The whole process of `peelsync sync` with no daemon, for 1,000 updates. */
  oneOffMs: number
  /** The share of the records of those that were superseded on arrival. */
  needlessShare: number
  /** From starting the process to the end of an exchange that needs its sketch. */
  restartMs: number
  restartedMb: number
  /** The most that one process held. The rewrite is a sync after half of all keys have changed. */
  peakMb: { import: number; export: number; firstCopy: number; rewrite?: number }
}

const updateRounds = 7
const oneOffRounds = 3

export async function measureGrowth({ whole, large, huge, repeats }: Scale): Promise<GrowthRow[]> {
  const rows: GrowthRow[] = []
  for (const n of new Set([whole / 10, whole, large, huge])) {
    progress(`growth: ${n} records`)
    rows.push(await inScratch((dir) => measureAt(dir, standardLoad(n), n === huge ? 1 : repeats, n !== huge)))
  }
  return rows
}

async function measureAt(dir: string, workload: Workload, repeats: number, rewrites: boolean): Promise<GrowthRow> {
  const file = join(dir, 'records.jsonl')
  await writeRecords(file, baseRecords(workload))
  const copies = await repeat(repeats, async (run) => {
    const [source, replica] = await startPair(join(dir, `run-${run}`))
    await source.stop()
    const imported = await source.run('import', file)
    const bareMs = await inScratch(async (bare) => timeBareInserts(join(bare, 'bare.db'), workload.count))
    await source.start()
    const copy = await firstCopy(source, replica)
    await Promise.all([source.stop(), replica.stop()])
    return { source, replica, imported, bareMs, ...copy }
  })
  const { source, replica } = copies[0]
  const ofCopies = (pick: (copy: (typeof copies)[number]) => number) => copies.map(pick)

  await replica.start()
  await replica.node.collection().put('one more', 'so that an exchange needs the sketches')
  await replica.node.sync({ address: `127.0.0.1:${(await source.start()).port}`, dryRun: true })
  const restartMs = median(await repeat(repeats, () => timeRestart(source, replica)))
  await delay(1000)
  const restartedMb = source.megabytes('VmRSS')

  const proxy = await TcpProxy.start(source.port)
  await replica.sync(proxy.port)
  let round = 0
  const update = async (changed: Folder, count: number) => {
    await writeRecords(file, updatedRecords(workload, { count, placement: 'scattered', round: ++round }))
    await changed.run('import', file)
    proxy.bytes = 0
    const startedMs = performance.now()
    const { recordsSent, recordsReceived } = await replica.node.sync({ address: proxy.address })
    return { ms: performance.now() - startedMs, bytes: proxy.bytes, needless: recordsSent + recordsReceived - count }
  }
  const rounds = await repeat(updateRounds, async () => ({
    pulled: await update(source, 1000),
    pushed: await update(replica, 1000),
  }))
  const costOf = (way: 'pulled' | 'pushed'): Cost => ({
    ms: median(rounds.map((one) => one[way].ms)),
    bytes: median(rounds.map((one) => one[way].bytes)),
  })
  await replica.stop()
  const oneOffs = await repeat(oneOffRounds, async () => {
    await writeRecords(file, updatedRecords(workload, { count: 1000, placement: 'scattered', round: ++round }))
    await source.run('import', file)
    return (await replica.run('sync', proxy.address)).ms
  })
  await replica.start()
  if (rewrites) await update(source, workload.count / 2)
  const rewrite = rewrites ? Math.max(source.megabytes('VmHWM'), replica.megabytes('VmHWM')) : undefined
  await Promise.all([source.stop(), replica.stop(), proxy.close()])
  const exports = await Promise.all([source.run('export'), replica.run('export')])
  assert.equal(exports[0].hash, exports[1].hash, 'the two sides ended unequal')

  return {
    n: workload.count,
    importMs: median(ofCopies((copy) => copy.imported.ms)),
    bareInsertMs: median(ofCopies((copy) => copy.bareMs)),
    firstCopy: { ms: median(ofCopies((copy) => copy.ms)), bytes: median(ofCopies((copy) => copy.bytes)) },
    getDuringCopyMs: median(ofCopies((copy) => copy.getMs)),
    pulled: costOf('pulled'),
    pushed: costOf('pushed'),
    oneOffMs: median(oneOffs),
    needlessShare:
      rounds.reduce((sum, one) => sum + one.pulled.needless + one.pushed.needless, 0) / (2000 * updateRounds),
    restartMs,
    restartedMb,
    peakMb: {
      import: Math.max(...ofCopies((copy) => copy.imported.peakMb)),
      export: Math.max(...exports.map((one) => one.peakMb)),
      firstCopy: Math.max(...ofCopies((copy) => copy.peakMb)),
      rewrite,
    },
  }
}

/** The source is started for the occasion. The replica differs from it, and is warm. */
export async function timeRestart(source: Folder, replica: Folder): Promise<number> {
  await source.stop()
  const startedMs = performance.now()
  await source.start()
  const { inSync } = await replica.node.sync({ address: `127.0.0.1:${source.port}`, dryRun: true })
  assert.equal(inSync, false)
  return performance.now() - startedMs
}

async function firstCopy(source: Folder, replica: Folder): Promise<Cost & { getMs: number; peakMb: number }> {
  const proxy = await TcpProxy.start(source.port)
  const state = { copying: true }
  // Reads go out on a schedule, not one after another, so that a pause counts against every read that it delays.
  const probe = async (side: Folder) => {
    const reads: Promise<number>[] = []
    while (state.copying) {
      const askedMs = performance.now()
      reads.push(
        side.node
          .collection()
          .get('device/000000001')
          .then(() => performance.now() - askedMs),
      )
      await delay(25)
    }
    return quantile(await Promise.all(reads), 0.99)
  }
  const probes = Promise.all([probe(source), probe(replica)])
  const ms = await replica.sync(proxy.port).finally(() => (state.copying = false))
  await proxy.close()
  const peakMb = Math.max(source.megabytes('VmHWM'), replica.megabytes('VmHWM'))
  return { ms, bytes: proxy.bytes, getMs: Math.max(...(await probes)), peakMb }
}
