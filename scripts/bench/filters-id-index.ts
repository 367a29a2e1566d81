import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import { idOfKey } from '../../src/filters/hashing/key-hash.js'
import { IdIndex } from '../../src/filters/tables/id-index.js'
import { table, timeEach } from './filters-timing.js'

setFlagsFromString('--expose-gc')
const collectGarbage: () => void = runInNewContext('gc')

interface Index {
  has(id: number): boolean
}

function usedBytes(): number {
  // The second collection waits for the first to have freed its array buffers.
  collectGarbage()
  collectGarbage()
  const { heapUsed, arrayBuffers } = process.memoryUsage()
  return heapUsed + arrayBuffers
}

function indexOf(ids: Float64Array): Index {
  const index = new IdIndex()
  for (let i = 0; i < ids.length; i++) index.add(ids[i], i + 1)
  return index
}

function mapOf(ids: Float64Array): Index {
  const map = new Map<number, number>()
  for (let i = 0; i < ids.length; i++) map.set(ids[i], i + 1)
  return map
}

function measure(name: string, build: (ids: Float64Array) => Index, ids: Float64Array): (string | number)[] {
  const addNs = timeEach(ids.length, () => ids, build)
  const before = usedBytes()
  const index = build(ids)
  const bytesEach = (usedBytes() - before) / ids.length
  const findAll = (): void => {
    for (let i = 0; i < ids.length; i++) if (!index.has(ids[i])) throw new Error(`${name} lost an id`)
  }
  return [name, ids.length, bytesEach.toFixed(1), addNs, timeEach(ids.length, () => undefined, findAll)]
}

export function measureIdIndex(): string {
  const ids = new Float64Array(10_000_000).map((_, i) => idOfKey(String(i), 0))
  const rows = [100_000, 1_000_000, ids.length].map((count) => measure('rank-indexed', indexOf, ids.subarray(0, count)))
  rows.push(measure('`Map`', mapOf, ids.subarray(0, 1_000_000)))
  return table(['index', 'entries', 'bytes an entry', 'add, ns', 'look-up, ns'], rows)
}
