import { describe, expect, it } from 'vitest'
import { Admission } from '../../src/membership/admission.js'
import { converge } from './checks.js'
import { checkedSync } from './claims.js'
import { recordsReceived, standardRecords, startCluster, sum, write } from './load.js'
import type { SimNode } from './node.js'
import { hours, minutes, seconds } from './timeline.js'
import { simulate, type World } from './world.js'

const tinyKeys = Array.from({ length: 300 }, (_, i) => ({ key: `tiny/${i}`, value: Buffer.of(1) }))
const holds = (node: SimNode, key: string) => node.known.survivorsIn(`default/${key}`).length > 0
const sentBytes = (nodes: SimNode[]) => sum(nodes, (node) => node.host.sentBytes)

describe.each([
  ['with credit', false, 10 * seconds, 2],
  ['without credit', true, 45 * seconds, 12],
])('a key rewritten at 50 KB/s towards a peer limited to 32 KB/s, %s', (_, lacksCapabilities, withinMs, lag) => {
  it('starves no batch, and sends only its latest value', () =>
    simulate(1, {}, async (world) => {
      const [writer, slow] = startCluster(world, [{}, { downloadLimit: 32 * 1024, lacksCapabilities }])
      const rewrite = async (forMs: number, isDone = () => false) => {
        for (let ms = 0; ms < forMs && !isDone(); ms += 200) {
          await write(world, writer, [{ key: 'hot', value: world.chance.bytes(10_000) }])
          await world.run(200)
        }
      }
      await rewrite(minutes)
      await write(world, writer, tinyKeys)
      await rewrite(withinMs, () => holds(slow, 'tiny/299'))
      expect(holds(slow, 'tiny/299')).toBe(true)
      await converge(world, lag * seconds)
      expect(recordsReceived(slow)).toBeLessThan(writer.known.writes.length - 50)
    }))
})

/** A reader that has 300 values of 10 KB from a writer which was then revoked, and a writer that has their forerunners. */
async function readerAhead(world: World) {
  const [writer, rogue, reader] = startCluster(world, [{}, {}, { role: 'reader' }])
  const large = () => tinyKeys.map(({ key }) => ({ key, value: world.chance.bytes(10_000) }))
  await write(world, writer, large())
  await converge(world, minutes)
  writer.crash()
  await write(world, rogue, large())
  await converge(world, minutes, [rogue, reader])
  rogue.crash()
  writer.start()
  const { membership, store, runtime } = writer.running
  new Admission(membership, store, runtime).revokeMember(rogue.peerId)
  return [writer, reader]
}

describe.each([1, 2])('a reader that is ahead of its writer (seed %i)', (seed) => {
  it('is sent no stale values, reconciles no more, and is not called in sync', () =>
    simulate(seed, {}, async (world) => {
      const nodes = await readerAhead(world)
      const [writer, reader] = nodes
      const costOf = async (work: () => Promise<unknown>) => {
        const before = sentBytes(nodes)
        await work()
        return sentBytes(nodes) - before
      }
      expect(await costOf(() => world.run(minutes))).toBeLessThan(60_000)
      for (const node of nodes) {
        expect(node.running.mesh.links.all()[0].sync.agreement).toMatchObject({ inSync: false, readerIsAhead: true })
      }
      expect((await costOf(() => world.run(hours))) / 60).toBeLessThan(600)

      const oneByte = () =>
        write(world, writer, [{ key: 'small', value: Buffer.of(1) }]).then(() => world.run(20 * seconds))
      expect(await costOf(oneByte)).toBeLessThan(1_000)
      expect(await costOf(oneByte)).toBeLessThan(1_000)
      expect(holds(reader, 'small')).toBe(true)
      expect(writer.running.store.deliveries.undelivered('default')).toBe(0)

      for (const [node, peer] of [nodes, nodes.toReversed()]) {
        const { costs, synced } = await world.finish(checkedSync(world, node, { address: peer.host.address }), minutes)
        expect(synced[0].ahead.get('default')?.versions).toBe(300)
        expect(costs.recordBytes).toBe(0)
      }
    }))

  it('reconciles no more while a writer that only it can reach goes on writing', () =>
    simulate(seed, {}, async (world) => {
      const nodes = world.addCluster([{ discovery: false }, { discovery: false }, { role: 'reader' }])
      const [first, second, reader] = nodes
      for (const node of nodes) node.start()
      for (const node of [first, second]) await write(world, node, standardRecords(world.chance, 50, world.model.size))
      await world.run(minutes)
      const before = world.monitor.counts.exchanges
      for (let i = 0; i < 120; i++) {
        await write(world, i % 3 === 0 ? first : second, standardRecords(world.chance, 1, 1000 + i))
        await world.run(2 * seconds)
      }
      expect(reader.known.writes).toHaveLength(220)
      expect(world.monitor.counts.exchanges).toBe(before)
    }))
})

it.each([
  ['dials again', [{}, {}], 5 * seconds],
  ['goes on with the others', [{}, { isUndialable: true }, {}], 40 * seconds],
])('a sync over a link that has died silently %s', (_, specs, withinMs) =>
  simulate(1, {}, async (world) => {
    const nodes = startCluster(world, specs)
    const [node, peer] = nodes
    await world.run(minutes)
    for (const channel of node.running.endpoint.channels) if (channel.peerId === peer.peerId) channel.swallow()
    await write(world, node, standardRecords(world.chance, 1))
    const { synced, unreachable } = await world.finish(checkedSync(world, node, {}), withinMs)
    expect(synced.map(({ link }) => link.peerId)).toEqual([nodes.at(-1)!.peerId])
    expect(unreachable).toHaveLength(nodes.length - 2)
  }),
)

it('keeps the count of undelivered writes small while writes never pause on a far link', () =>
  simulate(1, {}, async (world) => {
    const line = { delayMs: 150, bytesPerSecond: 1_000_000 }
    const nodes = startCluster(world, [{ line }, { line }])
    const gapMs = 100
    for (let i = 0; i < 900; i++) {
      for (const node of nodes) {
        await write(world, node, standardRecords(world.chance, 1, world.model.size))
        expect(node.running.store.deliveries.undelivered('default') * gapMs).toBeLessThan(35 * seconds)
      }
      await world.run(gapMs)
    }
  }))
