import { checkRows } from './checks.js'
import { alike, recordsReceived, standardRecords, startCluster, sum, write } from './load.js'
import type { SimNode } from './node.js'
import { hours, minutes, seconds } from './timeline.js'
import { simulate, type World } from './world.js'

export interface Measurement {
  readonly event: string
  /** Virtual time until the last node has it all. */
  readonly ms: number
  /** All that is sent until `aftermathMs` later, with the overhead of each send, over the number of nodes. */
  readonly bytesPerNode: number
  /** How often a node received each record that it lacked. */
  readonly receipts: number
}

/** Takes in the comparisons of digests, and any needless exchanges, that follow a change. */
const aftermathMs = 5 * seconds
/** 10 Mbit/s, and 10 to 50 ms from one node to another. */
const lineBytesPerSecond = 1_250_000
const lineDelayMs = [5, 25] as const

/** What it costs a cluster with default settings, whose members know of each other, to converge after each event. */
export function measureScale(size: number, seed = 1): Promise<Measurement[]> {
  return simulate(seed, {}, async (world) => {
    const { chance, network } = world
    const specs = alike(size).map(() => ({
      line: { delayMs: chance.between(...lineDelayMs), bytesPerSecond: lineBytesPerSecond },
    }))
    const nodes = startCluster(world, specs)
    await world.run(10 * seconds)
    const writeOn = (node: SimNode, count: number): Promise<void> =>
      write(world, node, standardRecords(chance, count, world.model.size))
    const measurements = [
      await measure(world, 'one write', () => writeOn(chance.pick(nodes), 1)),
      await measure(world, '100 writes in one batch', () => writeOn(chance.pick(nodes), 100)),
    ]

    const halves = [nodes.slice(0, size / 2), nodes.slice(size / 2)]
    network.partition(halves[0].map((node) => node.host))
    // Every link across the cut has been given up by then, so the halves must find each other again.
    await world.run(3 * minutes)
    for (const half of halves) await writeOn(chance.pick(half), 50)
    await world.run(10 * seconds)
    measurements.push(await measure(world, 'two halves meet, 50 writes each', async () => network.heal()))
    checkRows(nodes)
    return measurements
  })
}

async function measure(world: World, event: string, cause: () => Promise<void>): Promise<Measurement> {
  const { nodes, model, timeline } = world
  const tally = (): { bytes: number; received: number; held: number } => ({
    bytes: sum(nodes, (node) => node.host.sentBytes),
    received: sum(nodes, recordsReceived),
    held: sum(nodes, (node) => node.known.writes.length) - model.size,
  })
  const before = tally()
  const startedMs = timeline.nowMs
  await cause()
  for (const node of nodes) await world.until(event, hours, () => node.known.writes.length === model.size)
  const ms = timeline.nowMs - startedMs
  await world.run(aftermathMs)
  const after = tally()
  const receipts = (after.received - before.received) / (after.held - before.held)
  return { event, ms, bytesPerNode: (after.bytes - before.bytes) / nodes.length, receipts }
}
