// Runs the simulator of test/sim. docs/internals/simulation.md describes it.
import { parseArgs } from 'node:util'
import { messageOf } from '../src/model/errors.js'
import { runForgettingSeed } from '../test/sim/forgetting/scenario.js'
import { measureScale } from '../test/sim/scale.js'
import { runSeed as runPlainSeed } from '../test/sim/scenario.js'

const usage = `Usage: npm run sim -- [--seeds COUNT] [--from SEED]   run many seeds (default: 10000, from 1)
       npm run sim -- --seed SEED [--trace]           replay one, and print every fault and frame
       npm run sim -- --scale 10,100,1000             measure convergence at these numbers of nodes
With --forgetting, the seeds are those of clusters that forget.`

const progressEverySeeds = 500
/** Every so many seeds are run twice, and must send the same frames at the same times. */
const replayEverySeeds = 100

function wholeNumber(text: string, least: number): number {
  if (!/^\d{1,9}$/.test(text) || Number(text) < least)
    throw new Error(`"${text}" is not a whole number from ${least} up.`)
  return Number(text)
}

async function runMany(runSeed: typeof runPlainSeed, from: number, count: number): Promise<void> {
  const totals: Record<string, number> = {}
  let failed = 0
  for (let done = 1, seed = from; done <= count; done++, seed++) {
    try {
      const { counts, fingerprint } = await runSeed(seed)
      for (const [name, times] of Object.entries(counts)) totals[name] = (totals[name] ?? 0) + times
      if (seed % replayEverySeeds === 0 && (await runSeed(seed)).fingerprint !== fingerprint) {
        throw new Error(`Seed ${seed} does not replay identically.`)
      }
    } catch (error) {
      failed++
      process.exitCode = 1
      console.log(messageOf(error))
    }
    if (done % progressEverySeeds === 0 || done === count) {
      const { user, system } = process.cpuUsage()
      const used = `${Math.round((user + system) / 1e6)} s of CPU, ${Math.round(process.memoryUsage.rss() / 1e6)} MB`
      console.log(`${done} seeds, ${failed} failed (${used})`)
    }
  }
  for (const name of Object.keys(totals).sort()) console.log(`${String(totals[name]).padStart(10)} ${name}`)
}

async function runOne(runSeed: typeof runPlainSeed, seed: number, traces: boolean): Promise<void> {
  const { fingerprint } = await runSeed(seed, traces ? console.log : undefined)
  console.log(`Seed ${seed} passed, with the fingerprint ${fingerprint.toString(16)}.`)
}

async function runScale(sizes: number[]): Promise<void> {
  console.log('| nodes | event | seconds | KB sent a node | receipts a record |\n|---|---|---|---|---|')
  for (const size of sizes) {
    for (const { event, ms, bytesPerNode, receipts } of await measureScale(size)) {
      const figures = [(ms / 1000).toFixed(2), (bytesPerNode / 1000).toFixed(1), receipts.toFixed(2)]
      console.log(`| ${[size, event, ...figures].join(' | ')} |`)
    }
  }
}

function chooseJob(): () => Promise<void> {
  const text = { type: 'string' } as const
  const flag = { type: 'boolean', default: false } as const
  const { values } = parseArgs({
    options: { seeds: text, from: text, seed: text, scale: text, trace: flag, forgetting: flag, help: flag },
  })
  if (values.help) return async () => console.log(usage)
  const runSeed = values.forgetting ? runForgettingSeed : runPlainSeed
  if (values.seed !== undefined) return runOne.bind(null, runSeed, wholeNumber(values.seed, 0), values.trace)
  if (values.trace) throw new Error('--trace needs --seed.')
  const sizes = values.scale?.split(',').map((size) => wholeNumber(size, 2))
  if (sizes !== undefined) return runScale.bind(null, sizes)
  return runMany.bind(null, runSeed, wholeNumber(values.from ?? '1', 0), wholeNumber(values.seeds ?? '10000', 1))
}

let job: () => Promise<void>
try {
  job = chooseJob()
} catch (error) {
  console.error(`${messageOf(error)}\n${usage}`)
  process.exit(2)
}
await job().catch((error: unknown) => {
  console.error(error)
  process.exitCode = 1
})
