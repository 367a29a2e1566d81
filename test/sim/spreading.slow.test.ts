import { describe, expect, it } from 'vitest'
import { converge } from './checks.js'
import { alike, recordsReceived, standardRecords, startCluster, sum, write } from './load.js'
import { fastLine } from './node.js'
import { seconds } from './timeline.js'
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
})
