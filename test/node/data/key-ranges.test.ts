import { expect, onTestFinished, test, vi } from 'vitest'
import { silentLog } from '../../../src/model/runtime.js'
import { LocalNode } from '../../../src/node/local-node.js'
import { pagesOf } from '../../../src/node/public/paging.js'
import { loadSettings } from '../../../src/node/settings/settings.js'
import { flip, places, records } from '../../faults/damage.js'
import { fill, inFolder } from '../../faults/harness.js'
import { seededRuntime } from '../../support/memory-runtime.js'
import { toArray } from '../../support/nodes.js'
import { scratch } from '../../support/processes.js'

async function openLocal(dir = scratch()) {
  const settings = loadSettings(dir, { discovery: false })
  const node = await LocalNode.open({ dir, settings, keepsLinks: false, log: silentLog })
  onTestFinished(() => node.close())
  return node
}

const keyAt = (i: number) => String(i).padStart(5, '0')
const numbered = (count: number) => Array.from({ length: count }, (_, i) => keyAt(i))
const value = Buffer.from('v')
const writeAll = ({ data }: LocalNode, keys: string[], bytes: Buffer | null = value) =>
  data.write(
    'default',
    keys.map((key) => ({ key, value: bytes })),
  )
const listed = async ({ data }: LocalNode, request) =>
  (await toArray(pagesOf((page) => data.page('default', page), request))).flat()
const brief = (entries) => entries.map((one) => [one.key, one.version, one.conflict, one.value.length].join())

test('any range agrees with a sorted list, across conflicts, runs of tombstones and large values', async () => {
  const [node, chance, keys] = [await openLocal(), seededRuntime('ranges'), numbered(900)]
  // Baselines that differ are conflicts, so pages are cut among the versions of one key.
  for (const text of ['one', 'two', 'three']) {
    const some = keys.filter(() => text === 'one' || chance.below(2) === 0)
    const sized = (key: string) => Buffer.alloc(key === keyAt(50) ? 600_000 : 5, text)
    await node.data.load(
      'default',
      [...some, keyAt(50)].map((key) => ({ key, value: sized(key) })),
      true,
    )
  }
  const gone = keys.slice(300, 600)
  await writeAll(node, gone, null)
  const all = await Promise.all(keys.filter((key) => !gone.includes(key)).map((key) => node.data.read('default', key)))
  const maybe = <T>(some: T) => (chance.below(2) === 0 ? some : undefined)
  for (let turn = 0; turn < 40; turn++) {
    const [start, end] = [chance.below(900), chance.below(900)].sort((a, b) => a - b).map((i) => maybe(keyAt(i)))
    const [after, prefix] = [maybe(keyAt(chance.below(900))), maybe(maybe(`00${chance.below(9)}`))]
    const [reverse, limit] = [turn % 2 === 0, maybe(1 + chance.below(400))]
    const expected = (reverse ? all.toReversed() : all)
      .filter(
        (entry) => entry!.key >= (start ?? '') && entry!.key < (end ?? 'z') && entry!.key.startsWith(prefix ?? ''),
      )
      .filter((entry) => after === undefined || (reverse ? entry!.key < after : entry!.key > after))
      .slice(0, limit)
    const request = { start, end, after, prefix, reverse, limit }
    expect(brief(await listed(node, request)), JSON.stringify(request)).toEqual(brief(expected))
    expect(await node.data.count('default', request)).toBe(expected.length)
  }
  expect(brief(await listed(node, { reverse: true }))).toEqual(brief(all.toReversed()))
})

test('the latest ten, a narrow count and a whole count read little of a large collection', async () => {
  const node = await openLocal()
  await writeAll(node, numbered(5000))
  const load = vi.spyOn(node.folder.store.records, 'load')
  const rowsRead = async (work: () => Promise<unknown>) => {
    load.mockClear()
    return [await work(), load.mock.calls.reduce((sum, [, rows]) => sum + rows.length, 0)]
  }
  expect(await rowsRead(async () => (await listed(node, { reverse: true, limit: 10 })).length)).toEqual([10, 256])
  expect(await rowsRead(() => node.data.count('default', { start: keyAt(2000), end: keyAt(2020) }))).toEqual([20, 20])
  expect(await rowsRead(() => node.data.count('default', {}))).toEqual([5000, 0])
})

test('a range goes in bounded commits, with other writes between them, and stops when aborted', async () => {
  const node = await openLocal()
  await writeAll(node, numbered(4500))
  const [sizes, stop] = [[] as number[], new AbortController()]
  node.folder.store.committed.listen(({ added }) => {
    if (sizes.push(added.length) === 1) void writeAll(node, ['other'])
    if (sizes.length === 4) stop.abort()
  })
  await expect(node.data.deleteRange('default', { prefix: '0', signal: stop.signal })).rejects.toThrow(/abort/)
  expect(sizes).toEqual([1000, 1, 1000, 1000])
  expect(await node.data.deleteRange('default', { prefix: '0' })).toBe(1500)
  expect((await listed(node, {})).map(({ key }) => key)).toEqual(['other'])
})

test('a delete that is cut short says how far it came', async () => {
  const node = await openLocal()
  await writeAll(node, numbered(2500))
  node.folder.store.committed.listen(() => void node.folder.store.close())
  const stopped = { code: 'CLOSED', message: expect.stringMatching(/^Stopped after deleting 1,?000 keys/) }
  await expect(node.data.deleteRange('default', { all: true })).rejects.toMatchObject(stopped)
})

const damaged = { code: 'DAMAGED' }
async function damagedIn(place: keyof typeof places) {
  const dir = scratch()
  await inFolder(dir, (node) => fill(node, records))
  flip(dir, places[place](''))
  return openLocal(dir)
}

test('a damaged index entry just outside a reverse listing fails it', async () => {
  // The flip makes "m/the-victim" look like "i/the-victim", which is below the range.
  const node = await damagedIn("an index entry's key")
  await expect(listed(node, { reverse: true, start: 'm', end: 'n' })).rejects.toMatchObject(damaged)
})

test('a record that is set aside fails the reverse listings and the counts that reach it', async () => {
  const node = await damagedIn('a value')
  await node.folder.store.mend('default')
  await expect(listed(node, { reverse: true })).rejects.toMatchObject(damaged)
  await expect(node.data.count('default', {})).rejects.toMatchObject(damaged)
  expect(await listed(node, { reverse: true, limit: 200 })).toHaveLength(200)
})
