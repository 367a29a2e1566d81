// Measures the filters, and rewrites the tables of docs/filters.md between their marker comments.
// Usage: npx tsx scripts/bench/filters.ts [TABLE...]
import { readFile, writeFile } from 'node:fs/promises'
import { cpus } from 'node:os'
import { fileURLToPath } from 'node:url'
import { format, resolveConfig } from 'prettier'
import { measureDifferences, measureIbltSpeed } from './filters-differences.js'
import { measureIdIndex } from './filters-id-index.js'
import { measureMembership } from './filters-membership.js'

const pagePath = fileURLToPath(new URL('../../docs/filters.md', import.meta.url))
const tables = new Map([
  ['membership', measureMembership],
  ['differences', measureDifferences],
  ['iblt-speed', measureIbltSpeed],
  ['id-index', measureIdIndex],
  ['machine', () => `Measured with Node ${process.versions.node} on ${cpus()[0].model}, ${cpus().length} cores.`],
])

let page = await readFile(pagePath, 'utf8')
for (const name of process.argv.length > 2 ? process.argv.slice(2) : tables.keys()) {
  const measure = tables.get(name)
  if (measure === undefined)
    throw new Error(`There is no table ${name}. Choose from: ${[...tables.keys()].join(', ')}.`)
  const [open, close] = [`<!-- ${name} -->`, `<!-- /${name} -->`]
  if (!page.includes(open) || !page.includes(close)) throw new Error(`${pagePath} lacks ${open} or ${close}.`)
  const result = measure()
  console.log(`${result}\n`)
  page = `${page.slice(0, page.indexOf(open))}${open}\n\n${result}\n\n${page.slice(page.indexOf(close))}`
}
await writeFile(pagePath, await format(page, { ...(await resolveConfig(pagePath)), filepath: pagePath }))
