import fc from 'fast-check'
import { afterEach, expect, test } from 'vitest'
import { idSpace } from '../../../src/model/hash.js'
import { Scope } from '../../../src/model/scope.js'
import { Signal } from '../../../src/model/signal.js'
import { followComparison, leadComparison } from '../../../src/sync/exchange/find/id-sets.js'
import { UnconfirmedError } from '../../../src/sync/wire/aborts.js'
import { decodeFrame, encodeFrame } from '../../../src/sync/wire/frames.js'
import { IdSet } from '../../../src/sync/wire/messages.generated.js'
import { seeded } from '../../model/arbitraries.js'
import { seededRuntime } from '../../support/memory-runtime.js'
import { closeAll, MemoryLink, range, Replica } from '../../support/pair.js'

afterEach(closeAll)

async function compare(shared, onlyLeader, onlyFollower) {
  const runtime = seededRuntime(`${shared} ${onlyLeader} ${onlyFollower}`)
  const [common, ...surpluses] = [shared, onlyLeader, onlyFollower].map((count) =>
    range(0, count).map(() => Buffer.from(runtime.randomBytes(6)).readUIntBE(0, 6) % idSpace),
  )
  const [queues, arrived] = [[[], []], new Signal()]
  let bytes = 0
  const [leader, follower] = [0, 1].map((side) => ({
    runtime,
    async send(step) {
      bytes += IdSet.encode(step).length
      queues[1 - side].push(IdSet.decode(IdSet.encode(step)))
      arrived.emit()
    },
    async receive() {
      while (queues[side].length === 0) await arrived.next()
      return queues[side].shift()
    },
  }))
  const found = await Promise.all([
    leadComparison(leader, [...common, ...surpluses[0]]),
    follower.receive().then((first) => followComparison(follower, [...common, ...surpluses[1]], first)),
  ])
  expect(found.map((ids) => Float64Array.from(ids).sort())).toEqual(
    surpluses.map((ids) => Float64Array.from(ids).sort()),
  )
  return bytes
}

test('two sets of ids of any sizes each find their own surplus', async () => {
  const size = fc.constantFrom(0, 1, 2, 24, 25, 300, 2000)
  await fc.assert(
    fc.asyncProperty(size, size, size, async (...sizes) => {
      await compare(...sizes)
    }),
    { ...seeded, numRuns: 120 },
  )
  await compare(100, 70_000, 70_000)
})

test('the bytes follow the difference, and not the sets', async () => {
  expect(await compare(100_000, 1, 1)).toBeLessThan(400)
  expect(await compare(100_000, 500, 500)).toBeLessThan(20_000)
})

async function manyAlike(count) {
  const a = new Replica('a')
  await Promise.all(range(0, count).map((i) => a.put('k', 'v', `c${i}`)))
  return [a, new Replica('b', { copyOf: a })]
}

test.each([1, 2])(
  'protocol %i finds what differs among many collections, also when one side has few',
  async (protocol) => {
    const [a, b] = await manyAlike(40)
    await Promise.all([a.put('x', 'v', 'c7'), b.put('y', 'v', 'c7'), a.put('k', 'v', 'new'), b.put('k', 'w', 'c9')])
    expect(await new MemoryLink(a, b, { protocol }).sync()).toMatchObject({ recordsSent: 2, recordsReceived: 2 })
    const few = new Replica('few')
    await few.put('k', 'v', 'own')
    expect(await new MemoryLink(few, a, { protocol }).sync()).toMatchObject({ recordsSent: 1, recordsReceived: 43 })
  },
)

test('collections whose short ids collide are told apart under a salt', async () => {
  const [a, b] = await manyAlike(40)
  await a.put('x', 'v', 'c7')
  // The two digests differ only behind their first six bytes.
  const { digest } = b.store.collection('c7')
  const real = a.store.collection('c7').digest
  const posed = digest.slice(0, 6) + real.slice(6)
  const difference = Buffer.from(posed, 'latin1').map((byte, i) => byte ^ real.charCodeAt(i))
  a.sketched.collections = (...args) =>
    a.store.collections(...args).map((one) => (one.name === 'c7' ? { ...one, digest: posed } : one))
  a.sketched.digestOf = (scope) =>
    Buffer.from(a.store.digestOf(scope), 'latin1')
      .map((byte, i) => byte ^ difference[i])
      .toString('latin1')
  const link = new MemoryLink(a, b)
  const errors = []
  link.syncs[0].exchanges.ended.listen(({ error }) => error && errors.push(error.message))
  expect(await link.sync()).toMatchObject({ recordsSent: 1 })
  expect(errors).toEqual(['The digests of the other collections still differ.'])
})

test('both sides open at once, and a cancelled round leaves the link usable', async () => {
  const [a, b] = await manyAlike(60)
  const link = new MemoryLink(a, b)
  await Promise.all(range(0, 60).map((i) => (i % 2 === 0 ? a : b).put('new', 'v', `c${i}`)))
  const cancel = new AbortController()
  const stop = link.syncs[0].exchanges.ended.listen(
    ({ collection }) => collection !== '' && cancel.abort(new Error('enough')),
  )
  await expect(link.sync({ signal: cancel.signal })).rejects.toThrow('enough')
  stop()
  await Promise.all(range(0, 60).map((i) => (i % 3 === 0 ? a : b).put('newer', 'v', `c${i}`)))
  await Promise.all([link.sync({}, 0), link.sync({}, 1)])
  expect(link.endedBy).toBeUndefined()
  for (const i of range(0, 60)) expect([a, b].map((side) => side.hashes(`c${i}`).length)).toEqual([3, 3])
})

test('a survey that lists a collection outside the terms ends the link, and tells nothing of it', async () => {
  const [a, b] = await manyAlike(40)
  await Promise.all([a.put('secret', 'v', 'private'), b.put('x', 'v', 'c7')])
  const opened = []
  const tap = (frame) => {
    const { exchange, message } = decodeFrame(frame)
    if (message.kind === 'open') opened.push(message.body.collection)
    if (message.kind === 'listing')
      return [encodeFrame('listing', { ...message.body, collections: ['private'] }, exchange)]
  }
  const link = new MemoryLink(a, b, { tap, shared: Scope.ofList(range(0, 40).map((i) => `c${i}`)) })
  await expect(link.sync()).rejects.toMatchObject({ code: 'MALFORMED' })
  expect([opened, link.endedBy.code]).toEqual([[''], 'MALFORMED'])
})

test('ids that collide in many collections at once are no offence, and are told apart one collection at a time', async () => {
  const [a, b] = ['a', 'b'].map((name) => new Replica(name, { idBits: 1 }))
  for (const side of [a, b]) await Promise.all(range(0, 80).map((i) => side.put(`${side.name}${i}`, 'v', `c${i % 20}`)))
  const link = new MemoryLink(a, b)
  let collisions = 0
  for (const side of [a, b]) side.replicator.tuning.forcedMethod = 'iblt'
  link.syncs[0].exchanges.ended.listen(({ error }) => {
    if (error instanceof UnconfirmedError) collisions++
    // Each salted exchange would otherwise wait a second for its turn.
    for (const side of [a, b]) side.runtime.skippedMs += 1_100
  })
  await link.sync()
  expect(collisions).toBeGreaterThan(8)
  expect([link.endedBy, a.store.digestOf(Scope.all)]).toEqual([undefined, b.store.digestOf(Scope.all)])
})
