import { expect, it, vi } from 'vitest'
import { defaultTuning } from '../../src/sync/exchange/tuning.js'
import { standardRecords, write } from './load.js'
import { seconds } from './timeline.js'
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
