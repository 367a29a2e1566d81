import { afterEach, expect, test, vi } from 'vitest'
import { tagOf } from '../../../src/model/merge.js'
import { LocalData } from '../../../src/node/data/local-data.js'
import { inspect } from '../../../src/node/recovery/verify.js'
import { maxBytesReadInCommit } from '../../../src/store/commit/held-versions.js'
import { VersionTable } from '../../../src/store/tables/version-table.js'
import { closeAll, range, Replica } from '../../support/pair.js'

afterEach(async () => {
  vi.restoreAllMocks()
  await closeAll()
})

const MiB = 1024 * 1024
const keys = range(10, maxBytesReadInCommit / MiB + 2).map(String)
const large = keys.map((key) => ({ key, value: Buffer.alloc(MiB, key) }))
const deletes = keys.map((key) => ({ key, value: null }))

async function filled() {
  const a = new Replica('a')
  await a.write(large)
  return { a, data: new LocalData({ store: a.store, runtime: a.runtime, checkMayWrite() {}, polls: false }) }
}

/** The most bytes of versions that are read without the event loop getting a turn. */
async function longestRead(replica: Replica, work: () => Promise<unknown>) {
  const stretches = [0]
  const breathe = replica.runtime.breathe.bind(replica.runtime)
  const load = vi.spyOn(VersionTable.prototype, 'load')
  const endStretch = () => {
    stretches.push(load.mock.calls.flatMap(([, places]) => places).reduce((sum, { bytes }) => sum + bytes, 0))
    load.mockClear()
  }
  vi.spyOn(replica.runtime, 'breathe').mockImplementation(() => (endStretch(), breathe()))
  await work()
  endStretch()
  return Math.max(...stretches)
}

type Filled = Awaited<ReturnType<typeof filled>>
const replacements: Record<string, (node: Filled) => () => Promise<unknown>> = {
  'a batch of deletes':
    ({ data }) =>
    () =>
      data.write('default', deletes),
  'a batch of conditional puts': ({ a, data }) => {
    const puts = a.stored().map((one) => ({ key: one.version.key, value: Buffer.from('v'), ifVersion: tagOf([one]) }))
    return () => data.write('default', puts)
  },
  "a peer's tombstones": ({ a }) => {
    const tombstones = a.stored().map(({ version }) => ({
      ...version,
      value: null,
      clock: version.clock.map((entry) => ({ ...entry, time: entry.time + 1 })),
    }))
    return () => a.receive(tombstones)
  },
}

test.each(Object.entries(replacements))(
  '%s checks the large values that it replaces one at a time',
  async (_, prepare) => {
    const node = await filled()
    expect(await longestRead(node.a, prepare(node))).toBeLessThan(2 * MiB)
    expect(node.a.store.collection('default').bytes).toBeLessThan(100)
    expect((await inspect(node.a.db.path, undefined)).result).toMatchObject({ ok: true, checked: keys.length })
  },
)

test('values that were checked ahead are still compared, and writes keep their order', async () => {
  const { a, data } = await filled()
  const changed = [...large.slice(1), { key: keys[0], value: Buffer.alloc(MiB, 'other') }]
  const [counts] = await Promise.all([data.load('default', changed, false), a.put(keys[0], 'last')])
  expect(counts).toMatchObject({ written: 1, unchanged: keys.length - 1 })
  expect(a.valueOf(keys[0])?.toString()).toBe('last')
})

test('damage among them is set aside, and does not pass into the digest', async () => {
  const { a } = await filled()
  a.db.exec("UPDATE versions SET body = CAST(x'0000' || substr(body, 3) AS BLOB) WHERE seq = 3")
  await a.write(deletes)
  expect((await inspect(a.db.path, undefined)).result).toMatchObject({ ok: true, checked: keys.length })
})
