// Each test puts one slip into the rules of forgetting, and shows that the simulator catches it.
import { afterEach, expect, it, vi } from 'vitest'
import { messageOf } from '../../../src/model/errors.js'
import { dotsOf, Ledger } from '../../../src/model/ledger.js'
import { History } from '../../../src/store/commit/history.js'
import { receiving } from '../../../src/store/commit/proposals.js'
import { SteadyClock } from '../../../src/store/commit/steady-clock.js'
import { Vouching } from '../../../src/store/replica/vouching.js'
import { choose } from '../../../src/sync/exchange/find/plan.js'
import { Transfer } from '../../../src/sync/exchange/transfer/transfer.js'
import { runForgettingSeed } from './scenario.js'
import { trouble, work } from './steps.js'

vi.mock('../../../src/model/ledger.js', async (original) => {
  const real = await original<typeof import('../../../src/model/ledger.js')>()
  return { ...real, dotsOf: vi.fn(real.dotsOf) }
})
vi.mock('../../../src/store/commit/proposals.js', async (original) => {
  const real = await original<typeof import('../../../src/store/commit/proposals.js')>()
  return { ...real, receiving: vi.fn(real.receiving) }
})
vi.mock('../../../src/sync/exchange/find/plan.js', async (original) => {
  const real = await original<typeof import('../../../src/sync/exchange/find/plan.js')>()
  return { ...real, choose: vi.fn(real.choose) }
})

type Inside = {
  plan: object
  isExact: boolean
  settle: (this: Inside) => Promise<void>
  run: (this: Inside) => Promise<unknown>
}
const transfer = Transfer.prototype as unknown as Inside
const { covers, withStretches } = Object.getOwnPropertyDescriptors(Ledger.prototype)
const liveValueDropped = /A live value is dropped/
const deletedReturns = /A deleted value returns/
const seenTooMuch = /claims too much/

function mend() {
  vi.restoreAllMocks()
  for (const mocked of [dotsOf, receiving, choose]) vi.mocked(mocked).mockReset()
}

afterEach(mend)

/** Some seed must fail in this way, and that same seed must pass once the code is whole again. */
async function expectCaught(symptom: RegExp) {
  for (let seed = 1; seed <= 600; seed++) {
    if (!symptom.test(await runForgettingSeed(seed).then(() => '', messageOf))) continue
    mend()
    await expect(runForgettingSeed(seed)).resolves.toHaveProperty('fingerprint')
    return
  }
  expect.fail('No seed caught it.')
}

it('takes every kind of step, and forgets in every way', async () => {
  const totals = new Set<string>()
  for (let seed = 1; seed <= 100; seed++)
    for (const name of Object.keys((await runForgettingSeed(seed)).counts)) totals.add(name)
  const ways = [
    'tombstones forgotten',
    'values expired',
    'values dropped as outdated',
    'versions dropped from an outbox',
  ]
  expect(
    [...Object.keys({ ...work, ...trouble }), ...ways, 'versions written again after a fork'].filter(
      (name) => !totals.has(name),
    ),
  ).toEqual([])
})

it("catches a stream's surplus that is taken for an exact one", async () => {
  vi.mocked(choose).mockReturnValue({ method: 'stream', slotWidth: 1 } as ReturnType<typeof choose>)
  vi.spyOn(transfer, 'isExact', 'get').mockReturnValue(true)
  await expectCaught(liveValueDropped)
})

it("catches a horizon that is taken beyond the node's own seen", async () => {
  vi.spyOn(Ledger.prototype, 'reaches').mockReturnValue(true)
  await expectCaught(liveValueDropped)
})

it('catches vectors that are kept after damage', async () => {
  vi.spyOn(History.prototype, 'distrust').mockReturnValue()
  await expectCaught(liveValueDropped)
})

it('catches forgetting by the dot, and not by the whole clock', async () => {
  const latest = (clock: Parameters<typeof dotsOf>[0]) => clock.toSorted((a, b) => a.time - b.time).slice(-1)
  const whole = vi.mocked(dotsOf).getMockImplementation()!
  vi.mocked(dotsOf).mockImplementation((clock) => whole(latest(clock)))
  vi.spyOn(Ledger.prototype, 'covers').mockImplementation(function (this: Ledger, vector, clock) {
    return covers.value!.call(this, vector, latest(clock))
  })
  await expectCaught(deletedReturns)
})

it('catches storing what the horizon covers', async () => {
  const refusing = vi.mocked(receiving).getMockImplementation()!
  vi.mocked(receiving).mockImplementation((...args) => {
    const proposal = refusing(...args)
    return {
      ...proposal,
      propose: (index, held, context) =>
        proposal.propose(index, held, { ...context, book: { ...context.book, ledger: Ledger.empty } }),
    }
  })
  await expectCaught(deletedReturns)
})

it('catches a push after a gap that is counted as seen', async () => {
  vi.spyOn(Ledger.prototype, 'withStretches').mockImplementation(function (this: Ledger, stretches) {
    return withStretches.value!.call(
      this,
      stretches.map((one) => ({ ...one, after: 0 })),
    )
  })
  await expectCaught(seenTooMuch)
})

it("catches believing a reader's vectors", async () => {
  const { settle } = transfer
  vi.spyOn(transfer, 'settle').mockImplementation(function (this: Inside) {
    return settle.call(Object.create(this, { plan: { value: { ...this.plan, peerSends: true } } }))
  })
  await expectCaught(seenTooMuch)
})

it('catches settling an exchange that was cut', async () => {
  const { run } = transfer
  vi.spyOn(transfer, 'run').mockImplementation(function (this: Inside) {
    return run.call(this).catch(async (error: unknown) => {
      await this.settle()
      throw error
    })
  })
  await expectCaught(seenTooMuch)
})

it('catches settling while digests differ', async () => {
  vi.spyOn(Vouching.prototype, 'follow').mockImplementation(function (this: Vouching, name, theirs) {
    void this.settle(name, theirs)
    return true
  })
  await expectCaught(seenTooMuch)
})

it('catches destroying by time that no peer has confirmed', async () => {
  vi.spyOn(SteadyClock.prototype, 'sureAgeOf').mockImplementation(function (this: SteadyClock, bornMs) {
    return this.nowMs() - bornMs
  })
  vi.spyOn(SteadyClock.prototype, 'surelyAgo').mockImplementation(function (this: SteadyClock, ageMs) {
    return this.nowMs() - ageMs
  })
  await expectCaught(liveValueDropped)
})
