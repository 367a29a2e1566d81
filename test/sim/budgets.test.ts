import { describe, expect, it } from 'vitest'
import { checkRows, converge } from './checks.js'
import { checkedSync } from './claims.js'
import { standardRecords, startCluster, sum, write } from './load.js'
import { hours, minutes, seconds } from './timeline.js'
import { simulate } from './world.js'

describe.each([1, 2])('seed %i', (seed) => {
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
