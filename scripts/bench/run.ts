// Usage: npm run bench -- [--quick] [--report] [PART...]
// A full run writes docs/performance.json, and from it the tables and plots of the docs. Naming parts measures only
// those again, and --report measures nothing. A quick run only prints. The part riblt is that peer's rows of differences.
import { execFileSync } from 'node:child_process'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { parseArgs } from 'node:util'
import { format } from 'prettier'
import { installPeers, node24 } from './contestants.js'
import { measureDifferences, measureFilters, measureFinder } from './differences.js'
import { measureDisk } from './disk.js'
import { measureEveryday } from './everyday.js'
import { measureFleet } from './fleet/fleet.js'
import { measureGrowth } from './growth.js'
import { measureLive } from './live.js'
import { fillMarkers } from './markers.js'
import { describeHardware, fullScale, quickScale } from './measuring.js'
import { plotsOf, tablesOf } from './report.js'
import type { Results } from './results.js'
import { measureWholeSync } from './whole-sync.js'

const parts = {
  whole: measureWholeSync,
  growth: measureGrowth,
  everyday: measureEveryday,
  filters: measureFilters,
  differences: measureDifferences,
  live: measureLive,
  fleet: measureFleet,
  disk: measureDisk,
}
type Part = keyof typeof parts

const at = (path: string) => fileURLToPath(new URL(`../../${path}`, import.meta.url))
const dataFile = at('docs/performance.json')
const options = { quick: { type: 'boolean' }, report: { type: 'boolean' } } as const
const { values: flags, positionals } = parseArgs({ options, allowPositionals: true })
const unknown = positionals.find((name) => !(name in parts) && name !== 'riblt')
if (unknown !== undefined)
  throw new Error(`There is no part ${unknown}. Choose from: ${Object.keys(parts).join(', ')}, riblt.`)

const scale = flags.quick ? quickScale : fullScale
const results: Results = !flags.quick && existsSync(dataFile) ? JSON.parse(readFileSync(dataFile, 'utf8')) : {}
for (const part of (flags.report ? [] : positionals.length > 0 ? positionals : Object.keys(parts)) as (
  Part | 'riblt'
)[]) {
  if (part !== 'disk') installPeers()
  // The fleet's figures name their own machine, and bytes are the same on any.
  const isOfMachine = !['fleet', 'disk', 'live'].includes(part)
  Object.assign(results, { ...(isOfMachine && { machine: describeMachine() }), scale, ...(await measure(part)) })
  if (!flags.quick)
    writeFileSync(dataFile, await format(JSON.stringify(results, rounded), { parser: 'json', printWidth: 120 }))
}

if (!Object.keys(parts).every((part) => part in results)) {
  console.log(JSON.stringify(results, rounded))
} else {
  const tables = tablesOf(results)
  console.log(await format(Object.values(tables).join('\n\n'), { parser: 'markdown' }))
  if (!flags.quick) {
    for (const page of ['docs/reference/performance.md', 'README.md']) await fillMarkers(at(page), tables)
    for (const [name, svg] of Object.entries(plotsOf(results))) writeFileSync(at(`docs/images/${name}`), svg)
  }
}

async function measure(part: Part | 'riblt'): Promise<object> {
  if (part !== 'riblt') return { [part]: await parts[part](scale) }
  const others = results.differences?.peers.filter(({ finder }) => finder !== part) ?? []
  return { differences: { ...results.differences, peers: [...others, ...(await measureFinder(part, scale))] } }
}

function rounded(_name: string, value: unknown): unknown {
  return typeof value === 'number' && !Number.isInteger(value) ? Number(value.toPrecision(5)) : value
}

function describeMachine(): string {
  const peersNode = execFileSync(node24, ['-p', 'process.versions.node']).toString().trim()
  return `Measured on ${describeHardware()}. The peers, and peelsync in the whole syncs beside them, ran on Node ${peersNode}; all else on Node ${process.versions.node}.`
}
