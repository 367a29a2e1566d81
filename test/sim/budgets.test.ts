import { describe, expect, it } from 'vitest'
import { checkRows, converge } from './checks.js'
import { checkedSync } from './claims.js'
import { alike, recordsReceived, standardRecords, startCluster, sum, write } from './load.js'
import { fastLine } from './node.js'
import { hours, minutes, seconds } from './timeline.js'
import { simulate } from './world.js'

describe.each([1, 2])('seed %i', (seed) => {
  it.each([
    ['one at a time', 1, 2 * seconds, [1, 10]],
    ['one at a time, over far links', 1, 2 * seconds, [1, 300]],
    ['in a steady stream', 1, 20, [1, 100]],
    ['a few a second, over far links', 1, 350, [100, 400]],
    ['in batches', 100, 2 * seconds, [1, 100]],
    ['in bursts', 400, 5 * seconds, [1, 100]],
  ])('spreads values through 20 nodes at 1.2 receipts a node: %s', (_, batch, gapMs, [nearMs, farMs]) =>
    simulate(seed, {}, async (world) => {
      const { chance } = world
      const specs = alike(20).map(() => ({ line: { ...fastLine, delayMs: chance.scale(nearMs, farMs) } }))
      const nodes = startCluster(world, specs)
      await world.run(20 * seconds)
      const rounds = batch === 1 ? 30 : 2
      for (let round = 0; round < rounds; round++) {
        await write(world, chance.pick(nodes), standardRecords(chance, batch, round * batch))
        await world.run(gapMs)
      }
      await converge(world, 30 * seconds)
      await world.run(30 * seconds)
      const receipts = sum(nodes, recordsReceived) / (19 * rounds * batch)
      expect(receipts).toBeGreaterThanOrEqual(1)
      expect(receipts).toBeLessThanOrEqual(1.2)
    }),
  )

  it.each(['writer', 'reader'] as const)('keeps an idle link to a %s within 600 bytes a minute', (role) =>
    simulate(seed, {}, async (world) => {
      const nodes = startCluster(world, [{}, { role }])
      for (let i = 0; i < 30; i++) await write(world, nodes[0], standardRecords(world.chance, 10), `collection-${i}`)
      await converge(world, minutes)
      await world.run(minutes)
      const sentBytes = () => sum(nodes, (node) => node.host.sentBytes)
      const rowsChanged = () => sum(nodes, (node) => node.disk.rowsChanged)
      const before = { bytes: sentBytes(), rows: rowsChanged() }
      await world.run(hours)
      expect((sentBytes() - before.bytes) / 60).toBeLessThanOrEqual(600)
      expect(rowsChanged()).toBe(before.rows)
      expect(nodes[0].running.mesh.links.all()[0].openedAtMs).toBeLessThan(minutes)
    }),
  )

  it.each([
    ['shorter than the stall timeout', 100 * seconds],
    ['longer than the stall timeout', 200 * seconds],
  ])('finishes a sync over a slow line with stalls %s', (_, stallMs) =>
    simulate(seed, {}, async (world) => {
      const { chance, network, timeline } = world
      const [hub, edge] = world.addCluster([{}, { line: { delayMs: 400, bytesPerSecond: 2_000 } }])
      for (const node of [hub, edge]) node.start({ keepsLinks: false })
      await write(world, hub, [...standardRecords(chance, 2_500), { key: 'firmware', value: chance.bytes(500_000) }])
      await write(world, edge, standardRecords(chance, 1_000, 2_000))
      let stalls = 0
      const stallLater = () =>
        timeline.after(chance.between(90, 110) * seconds, () => {
          stalls++
          network.partition([edge.host])
          timeline.after(stallMs, () => {
            network.heal()
            stallLater()
          })
        })
      stallLater()
      await world.finish(checkedSync(world, edge, { address: hub.host.address }), 2 * hours)
      checkRows([hub, edge])
      expect(stalls).toBeGreaterThanOrEqual(3)
    }),
  )
})
