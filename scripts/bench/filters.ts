// Measures the filters, and rewrites the tables of docs/reference/filters.md.
// Usage: npx tsx scripts/bench/filters.ts [TABLE...]
import { cpus } from 'node:os'
import { fileURLToPath } from 'node:url'
import { measureDifferences, measureIbltSpeed } from './filters-differences.js'
import { measureIdIndex } from './filters-id-index.js'
import { measureMembership } from './filters-membership.js'
import { fillMarkers } from './markers.js'

const tables = new Map([
  ['membership', measureMembership],
  ['differences', measureDifferences],
  ['iblt-speed', measureIbltSpeed],
  ['id-index', measureIdIndex],
  ['machine', () => `Measured with Node ${process.versions.node} on ${cpus()[0].model}, ${cpus().length} cores.`],
])

for (const name of process.argv.length > 2 ? process.argv.slice(2) : tables.keys()) {
  const result = tables.get(name)?.()
  if (result === undefined) throw new Error(`There is no table ${name}. Choose from: ${[...tables.keys()].join(', ')}.`)
  console.log(`${result}\n`)
  await fillMarkers(fileURLToPath(new URL('../../docs/reference/filters.md', import.meta.url)), { [name]: result })
}
