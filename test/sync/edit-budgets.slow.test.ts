// TCP payload both ways between real nodes, counted by a proxy, at the sizes that the targets name.
import { expect, onTestFinished, test, vi } from 'vitest'
import { TcpProxy } from '../../src/cluster/faults/proxy.js'
import { baseRecords, editedRecords, standardLoad } from '../../scripts/bench/workload.js'
import { nextReading } from '../../scripts/bench/fleet/readings.js'
import { seededRuntime } from '../support/memory-runtime.js'
import { openNode } from '../support/nodes.js'

type Node = Awaited<ReturnType<typeof openNode>>

async function cluster(count: number) {
  const founder = await openNode({ discovery: false })
  const nodes = [founder]
  while (nodes.length < count) {
    nodes.push(await openNode({ discovery: false }))
    await nodes[nodes.length - 1].join(await founder.invite())
  }
  return nodes
}

async function proxyTo(node: Node) {
  const proxy = await TcpProxy.start(Number((await node.status()).addresses[0].split('/')[4]))
  onTestFinished(() => proxy.close())
  return proxy
}

async function bytesOfSync(dialler: Node, listener: Node) {
  const proxy = await proxyTo(listener)
  expect(await dialler.sync({ address: proxy.address })).toMatchObject({ inSync: true })
  return proxy.bytes
}

async function putAll(node: Node, records: Iterable<{ key: string; value: string }>) {
  const puts = Array.from(records, (record) => ({ op: 'put' as const, ...record }))
  for (let at = 0; at < puts.length; at += 4000) await node.collection().batch(puts.slice(at, at + 4000))
}

test('one field in 1,000 of 24,000 JSON values of 2 KB costs 80 KB, whichever side dials, and over a second hop', async () => {
  const [a, b, c] = await cluster(3)
  const workload = { ...standardLoad(24_000), values: 'documents' as const }
  await putAll(a, baseRecords(workload))
  for (const other of [b, c]) await bytesOfSync(other, a)
  await putAll(a, editedRecords(workload, { count: 1000, placement: 'scattered', round: 1 }))
  expect([await bytesOfSync(a, b), await bytesOfSync(c, b)]).toSatisfy((both: number[]) => Math.max(...both) <= 80_000)
})

test('a byte in 5 MB, or the same value again, costs 16 KB; ten insertions in 16 MiB cost 200 KB', async () => {
  const [a, b] = await cluster(2)
  const chance = seededRuntime('large')
  let value = Buffer.from(chance.randomBytes(5_000_000))
  const costOfPut = () =>
    a
      .collection()
      .put('k', value)
      .then(() => bytesOfSync(b, a))
  await costOfPut()
  for (let run = 0; run < 5; run++) {
    value[chance.below(value.length)] ^= 1
    expect(await costOfPut()).toBeLessThanOrEqual(16_000)
  }
  expect(await costOfPut()).toBeLessThanOrEqual(16_000)

  value = Buffer.from(chance.randomBytes(16 * 2 ** 20 - 1000))
  await costOfPut()
  for (let version = 0; version < 10; version++) {
    const at = chance.below(value.length)
    value = Buffer.concat([value.subarray(0, at), chance.randomBytes(100), value.subarray(at)])
    await a.collection().put('k', value)
  }
  expect(await bytesOfSync(a, b)).toBeLessThanOrEqual(200_000)
  expect(Buffer.compare((await b.collection().getEntry('k'))!.value, value)).toBe(0)
})

test('a live reading costs 168 B with its receipt', async () => {
  const hub = await openNode({ discovery: false })
  const proxy = await proxyTo(hub)
  const device = await openNode({ discovery: false, peers: [proxy.address], listen: [] })
  await device.join(await hub.invite({ write: ['readings/{name}'], read: ['config/{name}'] }), { name: 'pump' })
  const deliver = async (count: number) => {
    for (let left = count; left > 0; left--) {
      const { key, value } = nextReading()
      await device.collection('readings/pump').put(key, value)
      await vi.waitFor(async () => expect((await device.status()).totals.undelivered).toBe(0), {
        timeout: 20_000,
        interval: 5,
      })
    }
  }
  await deliver(5)
  const before = proxy.bytes
  await deliver(40)
  expect((proxy.bytes - before) / 40).toBeLessThanOrEqual(168)
  expect((await hub.status()).peers).toMatchObject([{ inSync: true }])
})
