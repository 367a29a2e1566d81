import { execFileSync } from 'node:child_process'
import { expect, it } from 'vitest'

// Links the built entry point in a context that has no Node globals, noting every specifier on the way.
const script = `
import { readFileSync } from 'node:fs'
import { createContext, SourceTextModule } from 'node:vm'

const context = createContext({ TextEncoder })
const modules = new Map()
const specifiers = new Set()
function load(url) {
  if (!modules.has(url)) {
    modules.set(url, new SourceTextModule(readFileSync(new URL(url), 'utf8'), { context, identifier: url }))
  }
  return modules.get(url)
}
const entry = load(import.meta.resolve('peelsync/filters'))
await entry.link((specifier, from) => {
  specifiers.add(specifier)
  return load(new URL(specifier, from.identifier).href)
})
await entry.evaluate()

const { CompressedBloomFilter } = entry.namespace
const filter = new CompressedBloomFilter({ capacity: 10, falsePositiveRate: 0.01 })
filter.add('clé')
const found = CompressedBloomFilter.fromBytes(filter.toBytes()).has('clé')
console.log(JSON.stringify({ specifiers: [...specifiers], found }))
`

it('loads only its own files, and works without the globals of Node', () => {
  const flags = ['--experimental-vm-modules', '--no-warnings', '--input-type=module']
  const cwd = new URL('../../', import.meta.url)
  const { specifiers, found } = JSON.parse(
    execFileSync(process.execPath, flags, { cwd, input: script, encoding: 'utf8' }),
  )
  expect(specifiers).toContain('./bloom/bloom-filter.js')
  expect(specifiers.filter((specifier) => !/^\.\.?(\/[\w-]+)+\.js$/.test(specifier))).toEqual([])
  expect(found).toBe(true)
})
