import { describe, expect, it } from 'vitest'
import { converge } from './checks.js'
import { alike, recordsReceived, standardRecords, write } from './load.js'
import type { Line } from './network.js'
import { fastLine } from './node.js'
import { hours, minutes } from './timeline.js'
import { simulate } from './world.js'

const slowLine: Line = { delayMs: 150, bytesPerSecond: 4_000 }

describe.each([1, 2, 3])('seed %i', (seed) => {
  it.each([
    ['fast lines', fastLine, fastLine],
    ['a slow line of its own', slowLine, fastLine],
    ['slow lines all round', slowLine, slowLine],
    ['a very slow line', { delayMs: 300, bytesPerSecond: 1_000 }, fastLine],
  ])('downloads at most 1.2 times the store from three full neighbours, on %s', (_, ownLine, theirLine) =>
    simulate(seed, {}, async (world) => {
      const [newcomer, ...full] = world.addCluster([{ line: ownLine }, ...alike(3)])
      for (const node of full) node.start()
      await write(world, full[0], standardRecords(world.chance, 3_000))
      await converge(world, minutes, full)
      for (const node of full) node.host.line = theirLine
      newcomer.start()
      await converge(world, hours)
      await world.run(minutes)
      expect(newcomer.running.mesh.links.all()).toHaveLength(3)
      expect(recordsReceived(newcomer)).toBeLessThanOrEqual(1.2 * 3_000)
      expect(newcomer.host.receivedBytes).toBeLessThanOrEqual(1.2 * newcomer.running.store.collection('default').bytes)
    }),
  )
})
