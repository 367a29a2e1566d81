import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join, relative, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'

const src = fileURLToPath(new URL('../src', import.meta.url))
/** Each may import only from those before it. */
const layers = [
  'filters',
  'model',
  'store',
  'sync',
  'membership',
  'network',
  'node',
  'formats',
  'api',
  'cluster',
  'cli',
  'index.ts',
]

const layerOf = (path: string) => relative(src, path).split(sep)[0].replace(/\.js$/, '.ts')
const files = readdirSync(src, { recursive: true, encoding: 'utf8' })
  .filter((name) => name.endsWith('.ts'))
  .map((name) => join(src, name))
const imports = files.flatMap((file) =>
  Array.from(readFileSync(file, 'utf8').matchAll(/(?:\bfrom |\bimport[ (])'([^'\s]+)'/g), ([, name]) => ({
    file,
    name,
  })),
)

test('every folder of src has a place in the order', () => {
  expect(files.filter((file) => !layers.includes(layerOf(file)))).toEqual([])
})

test('a folder imports only from those before it', () => {
  const own = imports.filter(({ name }) => name.startsWith('.'))
  const rank = (path: string) => layers.indexOf(layerOf(path))
  expect(own.length).toBeGreaterThan(files.length)
  expect(own.filter(({ file, name }) => rank(join(dirname(file), name)) > rank(file))).toEqual([])
})

test('the model and the exchange reach no file, socket, timer or database of their own', () => {
  const io = /^(node:(fs|net|http|dgram|timers|child_process)|libsql|libp2p|@libp2p)/
  expect(imports.filter(({ file, name }) => ['model', 'sync'].includes(layerOf(file)) && io.test(name))).toEqual([])
})
