import { expect, it } from 'vitest'
import { alike, startCluster, sum } from '../load.js'
import { Authority } from '../../../src/membership/authority.js'
import { writing } from '../../../src/store/commit/proposals.js'
import { hours, minutes } from '../timeline.js'
import { simulate } from '../world.js'

it('forgets 100,000 tombstones along a chain in 2 KB a link, and is idle afterwards', () =>
  simulate(1, {}, async (world) => {
    world.oracle = { watch() {} }
    const nodes = startCluster(world, alike(3, { discovery: false }))
    for (const [i, node] of nodes.slice(1).entries()) {
      await world.finish(node.stop(), minutes)
      node.settings = { ...node.settings, peers: [nodes[i].host.address] }
      node.start()
    }
    const { store, membership, runtime } = nodes[0].running
    const allHold = (count: number) => () =>
      nodes.every(({ running }) => running.store.collection('default').versions === count)
    for (let first = 0; first < 100_000; first += 10_000) {
      const deletes = Array.from({ length: 10_000 }, (_, i) => ({ key: `key/${first + i}`, value: null }))
      await world.finish(
        store.commit('default', () => writing(deletes)),
        minutes,
      )
    }
    await world.until('all have the tombstones', hours, allHold(100_000))
    await world.run(minutes)
    const bytes = () => sum(nodes, (node) => node.host.sentBytes)
    const before = bytes()
    new Authority(membership, runtime).retain('*', { keepDeletesMs: 1000 }, false)
    await world.until('all have forgotten them', hours, allHold(0))
    await world.run(10_000)
    expect((bytes() - before) / 2).toBeLessThan(2000)

    await world.run(minutes)
    const idle = { bytes: bytes(), rows: nodes.map(({ disk }) => disk.rowsChanged) }
    await world.run(60 * minutes)
    expect(nodes.map(({ disk }) => disk.rowsChanged)).toEqual(idle.rows)
    expect((bytes() - idle.bytes) / 2 / 60).toBeLessThanOrEqual(389)
  }))
