import { afterEach, expect, it, vi } from 'vitest'
import { messageOf } from '../../src/model/errors.js'
import { merge } from '../../src/model/merge.js'
import { timeOf } from '../../src/model/version.js'
import { SyncNow } from '../../src/network/on-demand/sync-now.js'
import { Sketch } from '../../src/store/sketch/sketch.js'
import { Transfer } from '../../src/sync/exchange/transfer/transfer.js'
import { LinkSync } from '../../src/sync/link-sync.js'
import { LiveReceiver } from '../../src/sync/live/receiver.js'
import { LiveWindow } from '../../src/sync/live/window.js'
import { Agreement } from '../../src/sync/peer/agreement.js'
import { UnconfirmedError } from '../../src/sync/wire/aborts.js'
import { converge } from './checks.js'
import { Disk } from './disk.js'
import { beginningOf, runSeed } from './scenario.js'
import { minutes } from './timeline.js'

vi.mock('../../src/model/merge.js', async (original) => {
  const real = await original<typeof import('../../src/model/merge.js')>()
  return { ...real, merge: vi.fn(real.merge) }
})

vi.mock('./checks.js', async (original) => {
  const real = await original<typeof import('./checks.js')>()
  return { ...real, converge: vi.fn(real.converge) }
})

function mend() {
  vi.restoreAllMocks()
  vi.mocked(merge).mockReset()
  vi.mocked(converge).mockReset()
}

afterEach(mend)

/** Some seed must fail in this way and name its replay, and that same seed must pass once the code is whole again. */
async function expectCaught(symptom: RegExp, isWorthRunning = (_seed: number) => true) {
  for (let seed = 1; seed <= 1000; seed++) {
    if (!isWorthRunning(seed)) continue
    const message = await runSeed(seed).then(() => '', messageOf)
    if (!symptom.test(message)) continue
    expect(message).toContain(`npm run sim -- --seed ${seed} `)
    mend()
    await runSeed(seed)
    return
  }
  expect.fail('No seed caught it.')
}

it('catches a merge rule in which the latest time wins', async () => {
  vi.mocked(merge).mockImplementation((held, incoming) => {
    const [latest] = [...held, ...incoming].sort((a, b) => timeOf(b.version) - timeOf(a.version))
    return latest === undefined || held.includes(latest) ? held : [latest]
  })
  await expectCaught(/lacks (write|delete)|has lost/)
})

it('catches a merge rule that keeps what was superseded', async () => {
  vi.mocked(merge).mockImplementation((held, incoming) => {
    const fresh = incoming.filter((one) => !held.some(({ hash }) => hash === one.hash))
    return fresh.length === 0 ? held : [...held, ...fresh]
  })
  await expectCaught(/and should not/)
})

it('catches a sketch that keeps superseded ids in its cells', async () => {
  vi.spyOn(Sketch.prototype, 'remove').mockImplementation(function (this: Sketch, id, row) {
    this.index.remove(id, row)
  })
  await expectCaught(/saw a collision of 48-bit ids/)
})

it('catches an exchange that skips its confirmation', async () => {
  // oxlint-disable-next-line typescript/unbound-method
  const { run } = Transfer.prototype
  vi.spyOn(Transfer.prototype, 'run').mockImplementation(function (this: Transfer) {
    return run.call(this).catch((error: unknown) => {
      if (!(error instanceof UnconfirmedError)) throw error
      return { versions: 0, rows: [] }
    })
  })
  // Such a cluster never converges, and would exchange for hours: only its first minute of healing is run.
  vi.mocked(converge).mockImplementation(async (world) => {
    await world.run(minutes)
    throw new Error('No sync was caught.')
  })
  // Only colliding ids give the confirmation anything to refuse.
  await expectCaught(/reported success, but|as delivered, falsely/, (seed) => (beginningOf(seed).idBits ?? 48) <= 6)
})

it('catches a restored disk that keeps its writer id', async () => {
  vi.spyOn(Disk.prototype, 'binding', 'get').mockReturnValue('the same file')
  await expectCaught(/lacks (write|delete)|has lost/)
})

it('catches a link that never believes that it is in sync', async () => {
  vi.spyOn(Agreement.prototype, 'agrees', 'get').mockReturnValue(false)
  await expectCaught(/An idle cluster ran/)
})

it('catches pushes that fill the queue which exchanges wait on', async () => {
  vi.spyOn(LiveWindow.prototype, 'hasRoom', 'get').mockImplementation(function () {
    return this.wire.backlogBytes < 1024 * 1024
  })
  vi.spyOn(LiveWindow.prototype, 'waitsForQueue', 'get').mockReturnValue(true)
  await expectCaught(/A hot key starves the link/, (seed) => beginningOf(seed).endsUnderLoad)
})

it('catches a sync that succeeds without trying the members that would take its writes', async () => {
  vi.spyOn(SyncNow.prototype, 'deliverRest').mockResolvedValue(undefined)
  await expectCaught(/reported success, but .* is on one disk/)
})

it('catches two readers that call themselves in sync', async () => {
  vi.spyOn(Agreement.prototype, 'inSync', 'get').mockImplementation(function () {
    return (this.terms.sends.isEmpty && this.terms.takes.isEmpty) || this.sectors.every((sector) => sector.inSync)
  })
  await expectCaught(/says that it is in sync/)
})

it('catches a reader that is ahead and says that it is in sync', async () => {
  vi.spyOn(Transfer.prototype, 'findAhead').mockResolvedValue({ versions: 0, rows: [] })
  await expectCaught(/reported success, but/)
})

it('catches a write that counts as delivered once it is pushed', async () => {
  vi.spyOn(Agreement.prototype, 'deliverIfAgreed').mockImplementation(function () {
    for (const [name, mark] of this.store.deliveries.pending()) this.deliver(name, mark)
  })
  await expectCaught(/as delivered, falsely/)
})

it('catches an idle link that chatters', async () => {
  // oxlint-disable-next-line typescript/unbound-method
  const { sendCheck } = LinkSync.prototype
  vi.spyOn(LinkSync.prototype, 'sendCheck').mockImplementation(function (options) {
    for (let times = 0; times < 12; times++) sendCheck.call(this, options)
  })
  await expectCaught(/An idle cluster sent/)
})

it('catches an error that is not one of ours', async () => {
  vi.spyOn(LiveReceiver.prototype, 'onAnnounce').mockImplementation(() => {
    throw new TypeError('a slip')
  })
  await expectCaught(/a slip/)
})
