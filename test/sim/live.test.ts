import { expect, it, vi } from 'vitest'
import { defaultTuning } from '../../src/sync/exchange/tuning.js'
import { decodeFrame } from '../../src/sync/wire/frames.js'
import { standardRecords, write } from './load.js'
import { minutes, seconds } from './timeline.js'
import { simulate } from './world.js'

/** How long a write takes to the end of a line of three, when `lose` spoils its way and that end keeps writing. */
function repairTimeMs(lose, { gapMs }) {
  return simulate(1, {}, async (world) => {
    const nodes = world.addCluster([{ discovery: false }, { discovery: false }, { discovery: false }])
    const [first, middle, last] = nodes
    for (const end of [first, last]) Object.assign(end.settings, { peers: [middle.host.address] })
    for (const node of nodes) node.start()
    await world.run(10 * seconds)

    const startedMs = world.timeline.nowMs
    const spy = lose(middle.running.mesh.links.to(last.peerId)?.sync.sender)
    await write(world, first, [{ key: 'lost', value: Buffer.from('on its way') }])
    const { store } = last.running
    const hasArrived = () => store.records.ofKey(store.collection('default'), 'lost').length > 0
    for (let i = 0; i < 1000 && !(await world.run(gapMs, hasArrived)); i++) {
      await write(world, last, standardRecords(world.chance, 1, i))
    }
    expect(spy).toHaveBeenCalled()
    return world.timeline.nowMs - startedMs
  })
}

const dropping = (method) => (live) => vi.spyOn(live, method).mockImplementationOnce(() => {})

it('repairs a lost announcement within seconds when writes pause', async () => {
  expect(await repairTimeMs(dropping('announce'), { gapMs: 60 * seconds })).toBeLessThan(5 * seconds)
})

it.each([50, 250, 400, 900])(
  'repairs a lost announcement after a heartbeat when a write comes every %i ms',
  async (gapMs) => {
    expect(await repairTimeMs(dropping('announce'), { gapMs })).toBeLessThan(defaultTuning.heartbeatMs + 5 * seconds)
  },
)

it('does not wait for a pause when it has given up on an answer', async () => {
  expect(await repairTimeMs(dropping('onWant'), { gapMs: 500 })).toBeLessThan(6 * seconds)
})

/** What two nodes send, and how many of their links end, while one writes a reading at each interval. */
function whileReading(everyMs, { stallMs = defaultTuning.stallMs } = {}) {
  return simulate(1, {}, async (world) => {
    const [hub, device] = world.addCluster([{}, { onlyDials: true }])
    device.stallMs = stallMs
    for (const node of world.nodes) node.start()
    const seen = { kinds: [] as unknown[], ends: 0 }
    for (let i = -3; i < 10; i++) {
      if (i === 0) world.network.sent.listen(({ frame }) => seen.kinds.push(decodeFrame(frame).message?.kind))
      if (i === 0) hub.running.mesh.links.ended.listen(() => seen.ends++)
      await write(world, device, standardRecords(world.chance, 1, i + 3))
      await world.run(everyMs)
    }
    return seen
  })
}

it('sends nothing but a push and its receipt for one reading a minute', async () => {
  expect(await whileReading(minutes)).toEqual({ kinds: Array(10).fill(['push', 'check']).flat(), ends: 0 })
})

it('keeps the link of a node whose timeout is shorter than the rest that its peer takes', async () => {
  expect((await whileReading(3 * minutes, { stallMs: 2 * defaultTuning.heartbeatMs })).ends).toBe(0)
})
