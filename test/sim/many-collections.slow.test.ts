import { describe, expect, it } from 'vitest'
import { checkRows } from './checks.js'
import { checkedSync } from './claims.js'
import { alike, standardRecords, write } from './load.js'
import { hours, seconds } from './timeline.js'
import { simulate } from './world.js'

describe.each([
  ['small', 1000, 1],
  ['large', 40, 400],
])('one update in each of many %s collections', (_, count, records) => {
  it.each(['dialler', 'listener'])('takes at most 12 round trips from the %s', (writer) =>
    simulate(1, {}, async (world) => {
      const line = { delayMs: 500, bytesPerSecond: 100_000_000 }
      const [a, b] = world.addCluster([{ line }, { line }])
      for (const node of [a, b]) node.start({ keepsLinks: false })
      const writeAll = (node, size) =>
        world.finish(
          Promise.all(alike(count).map((_, i) => node.write(`c/${i}`, standardRecords(world.chance, size)))),
          hours,
        )
      const sync = () => world.finish(a.running.mesh.sync({ address: b.host.address }), hours)
      await writeAll(a, records)
      await sync()
      await writeAll(writer === 'dialler' ? a : b, 1)
      const { costs, ms } = await sync()
      expect(costs).toMatchObject({
        recordsNeedless: 0,
        [writer === 'dialler' ? 'recordsSent' : 'recordsReceived']: count,
      })
      expect(costs.roundTrips).toBeLessThanOrEqual(12)
      expect(ms / (4 * line.delayMs)).toBeLessThanOrEqual(12)
      checkRows([a, b])
      await world.run(5 * seconds)
      expect([a, b].map(({ running }) => running.store.deliveries.pending().size)).toEqual([0, 0])
    }),
  )
})

it('carries small, large and huge differences of many collections at once, both ways, over a slow line', () =>
  simulate(2, {}, async (world) => {
    const { chance } = world
    const [a, b] = world.addCluster([{}, { line: { delayMs: 200, bytesPerSecond: 50_000 } }])
    for (const node of [a, b]) node.start({ keepsLinks: false })
    const sync = () => world.finish(checkedSync(world, a, { address: b.host.address }), hours)
    await write(world, a, standardRecords(chance, 3000), 'big')
    await sync()
    await write(world, b, standardRecords(chance, 700, 2800), 'big')
    for (let i = 0; i < 40; i++) {
      const large = i % 8 === 0 ? [{ key: 'large', value: chance.bytes(200_000) }] : []
      await write(world, i % 3 === 0 ? a : b, [...standardRecords(chance, 1 + i), ...large], `c/${i}`)
      await write(world, a, standardRecords(chance, 3, i), `c/${i}`)
    }
    await sync()
    checkRows([a, b])
  }))
