import fc from 'fast-check'
import { afterEach, describe, expect, test, vi } from 'vitest'
import { Scope } from '../../../src/model/scope.js'
import { VersionTable } from '../../../src/store/tables/version-table.js'
import { decodeFrame } from '../../../src/sync/wire/frames.js'
import { anyKey, rivalVersion, seeded, survivorsOf } from '../../model/arbitraries.js'
import { closeAll, MemoryLink, pair, range, Replica, standardWrites } from '../../support/pair.js'

afterEach(async () => {
  vi.restoreAllMocks()
  await closeAll()
})

const methods = ['iblt', 'bloom', 'stream'] as const
const sizes = [
  [0, 0, 5],
  [0, 5, 0],
  [0, 1, 1],
  [0, 300, 200],
  [500, 1, 0],
  [500, 0, 1],
  [500, 40, 40],
  [20, 2500, 3],
]

describe.each(methods)('by %s', (forcedMethod) => {
  test.each(sizes)(
    '%i shared, %i and %i apart: the difference moves, whichever side opens',
    async (shared, onlyA, onlyB) => {
      for (const side of [0, 1] as const) {
        const [a, b] = await pair(shared, onlyA, onlyB, { forcedMethod })
        const union = [...new Set([...a.hashes(), ...b.hashes()])].sort()
        const link = new MemoryLink(a, b)
        expect((await link.sync({}, side)).methods).toEqual([forcedMethod])
        expect([a.hashes(), b.hashes()]).toEqual([union, union])
        const received = [a, b].map(({ replicator }) => replicator.totals.recordsReceived)
        if (forcedMethod === 'stream') expect(received[0] + received[1]).toBe(shared + onlyA + onlyB)
        else expect(received).toEqual([onlyB, onlyA])
        expect(await link.sync({}, side)).toMatchObject({ roundTrips: 1, recordBytes: 0, methods: [] })
      }
    },
  )

  test('any two histories end as their merge', async () => {
    const history = fc.array(rivalVersion(anyKey), { maxLength: 40, size: 'max' })
    const property = fc.asyncProperty(history, history, history, async (shared, ofA, ofB) => {
      const [a, b] = await pair(0, 0, 0, { forcedMethod })
      await Promise.all([a.receive([...shared, ...ofA]), b.receive([...shared, ...ofB])])
      await new MemoryLink(a, b).sync()
      const merged = survivorsOf([...shared, ...ofA, ...ofB])
      expect([a.hashes(), b.hashes()]).toEqual([merged, merged])
      await closeAll()
    })
    await fc.assert(property, { ...seeded, numRuns: 15 })
  })

  test.each([0, 1] as const)('a reader gets what it lacks and gives nothing, when side %i opens', async (side) => {
    for (const [shared, ahead, behind] of [
      [200, 0, 30],
      [200, 30, 0],
      [200, 30, 30],
      [0, 0, 30],
      [0, 30, 0],
    ]) {
      const [reader, writer] = await pair(shared, ahead, behind, { forcedMethod })
      const before = writer.hashes()
      await new MemoryLink(reader, writer, { reader }).sync({}, side)
      expect(writer.hashes()).toEqual(before)
      expect(reader.hashes()).toHaveLength(shared + ahead + behind)
      expect(writer.replicator.totals.recordsSent).toBe(behind)
    }
  })

  test.each([
    [400, 30, 70],
    [0, 0, 9],
    [0, 9, 0],
  ])('a dry run on %i shared counts %i and %i, and moves nothing', async (shared, toSend, toReceive) => {
    const [a, b] = await pair(shared, toSend, toReceive, { forcedMethod })
    expect(await new MemoryLink(a, b).sync({ dryRun: true })).toMatchObject({ toSend, toReceive, recordBytes: 0 })
    expect([a.hashes().length, b.hashes().length]).toEqual([shared + toSend, shared + toReceive])
  })
})

test('ids that the Bloom filter hides are peeled, and none is left behind', async () => {
  const [a, b] = await pair(4000, 2000, 2000, { forcedMethod: 'bloom' })
  let siftedOut = 0
  const tap = (frame: Uint8Array) => {
    const { message } = decodeFrame(frame)
    if (message?.kind === 'segment') siftedOut += message.body.surplus
  }
  const costs = await new MemoryLink(a, b, { tap }).sync()
  expect(siftedOut).toBeGreaterThan(1000)
  expect(siftedOut).toBeLessThan(2000)
  expect(costs).toMatchObject({ recordsSent: 2000, recordsReceived: 2000, recordsNeedless: 0 })
  expect(a.hashes()).toEqual(b.hashes())
})

test.each(['iblt', 'bloom'] as const)(
  'by %s, the rows read follow the difference and not the store',
  async (forcedMethod) => {
    const [a, b] = await pair(5000, 20, 20, { forcedMethod })
    await b.sketched.sketches.load('default')
    const load = vi.spyOn(VersionTable.prototype, 'load')
    const scans = [vi.spyOn(VersionTable.prototype, 'idsFrom'), vi.spyOn(VersionTable.prototype, 'placesInRange')]
    await new MemoryLink(a, b).sync()
    // The responder reads its own rows twice: for their hints, and to send them.
    expect(load.mock.calls.flatMap(([, places]) => places)).toHaveLength(20 + 2 * 20)
    for (const scan of scans) expect(scan).not.toHaveBeenCalled()
  },
)

test('two nodes that load one baseline have nothing to exchange', async () => {
  const [a, b] = await pair(0)
  const entries = standardWrites(a.runtime, range(0, 100))
  await Promise.all([a.loadBaseline(entries), b.loadBaseline(entries.toReversed())])
  expect(await new MemoryLink(a, b).sync()).toMatchObject({ roundTrips: 1, recordBytes: 0 })
})

test('of many collections, only those that differ and are shared cost an exchange', async () => {
  const a = new Replica('a')
  await Promise.all(range(0, 300).map((i) => a.put('k', 'v', `c${i}`)))
  const b = new Replica('b', { copyOf: a })
  const link = new MemoryLink(a, b, { shared: Scope.ofPatterns([...range(0, 300).map((i) => `c${i}`), 'a/*', '😀']) })
  await b.put('k', 'v', 'private')
  const equal = await link.sync()
  expect(equal.roundTrips).toBe(1)
  expect(equal.findingBytes).toBeLessThanOrEqual(128)

  await Promise.all([a.put('x', 'v', 'c7'), b.put('y', 'v', 'c200'), a.put('k', 'v', 'a/new'), b.put('k', 'v', '😀')])
  const costs = await link.sync()
  expect(costs).toMatchObject({ recordsSent: 2, recordsReceived: 2 })
  expect(costs.roundTrips).toBeLessThanOrEqual(1 + 4 * 4)
  for (const name of ['c7', 'c200', 'a/new', '😀']) expect(a.hashes(name)).toEqual(b.hashes(name))
  expect(a.hashes('private')).toEqual([])
})

test('when both sides open at once, both succeed and each record moves once', async () => {
  const [a, b] = await pair(300, 100, 100)
  const link = new MemoryLink(a, b)
  await Promise.all([link.sync({}, 0), link.sync({}, 1)])
  expect(a.hashes()).toEqual(b.hashes())
  expect([a, b].map(({ replicator }) => replicator.totals.recordsReceived)).toEqual([100, 100])
})

test('a new node with three neighbours downloads the store once', async () => {
  const [a, b] = await pair(3000)
  const fresh = new Replica('fresh')
  await Promise.all([a, b, new Replica('c', { copyOf: a })].map((peer) => new MemoryLink(fresh, peer).sync()))
  expect(fresh.hashes()).toEqual(a.hashes())
  expect(fresh.replicator.totals.recordsReceived).toBe(3000)
})
