import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join, relative, sep } from 'node:path'
import { fileURLToPath } from 'node:url'
import { expect, test } from 'vitest'

const src = fileURLToPath(new URL('../src', import.meta.url))
/** Each folder may import only from those before it. A folder's name stands for its own files, not its sub-folders'. */
const layers = [
  ...within('filters', 'checks hashing coding bloom tables iblt .'),
  'model',
  ...within('store', 'sqlite tables commit integrity forgetting . sketch replica'),
  ...within('sync', 'wire admission peer exchange/find exchange/transfer exchange live .'),
  'membership',
  ...within('network', 'transport link peers on-demand . libp2p/sockets libp2p/websocket libp2p'),
  ...within('node', 'system settings public folder data online status members syncing recovery .'),
  ...within('formats', 'rows spool csv json .'),
  'files',
  ...within('api', 'page forms client server/call server/routes server .'),
  ...within('cluster', 'plan processes checks faults . supervisor'),
  ...within('cli', 'print call commands .'),
  '.',
]

function within(folder: string, parts: string) {
  return parts.split(' ').map((part) => join(folder, part))
}

const layerOf = (path: string) => dirname(relative(src, path))
const files = readdirSync(src, { recursive: true, encoding: 'utf8' })
  .filter((name) => name.endsWith('.ts'))
  .map((name) => join(src, name))
const imports = files.flatMap((file) =>
  Array.from(readFileSync(file, 'utf8').matchAll(/(?:\bfrom |\bimport[ (])'([^'\s]+)'/g), ([, name]) => ({
    file,
    name,
  })),
)

test('the order names every folder of src, and no other', () => {
  expect(new Set(files.map(layerOf))).toEqual(new Set(layers))
})

test('a folder imports only from those before it', () => {
  const own = imports.filter(({ name }) => name.startsWith('.'))
  const rank = (path: string) => layers.indexOf(layerOf(path))
  expect(own.length).toBeGreaterThan(files.length)
  expect(own.filter(({ file, name }) => rank(join(dirname(file), name)) > rank(file))).toEqual([])
})

test('the model and the exchange reach no file, socket, timer or database of their own', () => {
  const io = /^(node:(fs|net|http|dgram|timers|child_process)|libsql|libp2p|@libp2p)/
  expect(
    imports.filter(({ file, name }) => ['model', 'sync'].includes(layerOf(file).split(sep)[0]) && io.test(name)),
  ).toEqual([])
})

test('syncing reaches the store only through its narrow interface, and the data that passes through it', () => {
  const fromSync = files
    .filter((file) => layerOf(file).split(sep)[0] === 'sync')
    .map((file) => readFileSync(file, 'utf8'))
  const names = fromSync.flatMap((text) =>
    Array.from(text.matchAll(/import (?:type )?\{([^}]*)\} from '[./]+\/store\//g), ([, list]) =>
      list.match(/\w+/g)!,
    ).flat(),
  )
  const behaviour = ['SyncStore', 'RecordReader', 'View', 'StaleViewError', 'idsPerSlice']
  const data = ['CollectionState', 'Commit', 'ExchangeOrigin', 'PeerOrigin', 'RowNumber', 'Stored', 'type']
  expect(names).toContain('SyncStore')
  expect(names.filter((name) => ![...behaviour, ...data].includes(name))).toEqual([])
})
