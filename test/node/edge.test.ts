import { randomBytes } from 'node:crypto'
import { cpSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { TcpProxy } from '../../src/cluster/faults/proxy.js'
import { RateLimit } from '../../src/network/transport/rate-limit.js'
import { openNode } from '../support/nodes.js'
import { scratch, until } from '../support/processes.js'

const fill = (data, count, bytes) =>
  data.batch(Array.from({ length: count }, (_, i) => ({ op: 'put', key: `k${i}`, value: randomBytes(bytes) })))
const problemsOf = async (node) => (await node.status()).problems.map((problem) => problem.code)

async function proxyTo(node) {
  const proxy = await TcpProxy.start(Number((await node.status()).addresses[0].split('/')[4]))
  onTestFinished(() => proxy.close())
  return proxy
}

test('a subscriber stores and pays for nothing else, and syncs both ways over the link that it opened', async () => {
  const hub = await openNode()
  const proxy = await proxyTo(hub)
  await fill(hub.collection('archive'), 1000, 1000)
  await hub.collection('sensors').put('from', 'hub')
  const edge = await openNode({ listen: [], subscribe: ['sensors'], peers: [proxy.address], discovery: false })
  await edge.join(await hub.invite())
  await edge.waitForSync()
  await fill(hub.collection('archive'), 100, 1000)
  await hub.collection('sensors').put('later', 'hub')
  await edge.collection('sensors').put('to', 'hub')

  await until(async () => expect(await hub.collection('sensors').getText('to')).toBe('hub'))
  await until(async () => expect(await edge.collection('sensors').getText('later')).toBe('hub'))
  expect(Object.keys((await edge.status()).collections)).toEqual(['default', 'sensors'])
  expect(proxy.bytes).toBeLessThan(16_000)
  await expect(edge.collection('archive').put('k', 'v')).rejects.toThrow(/does not subscribe/)
})

test('a paused node sends nothing, stays paused across a restart, and catches up on resume', async () => {
  const hub = await openNode()
  const edge = await openNode()
  await edge.join(await hub.invite())
  await edge.waitForSync()
  await edge.pause()
  await hub.collection().put('missed', '1')
  await edge.collection().put('held', '2')
  await expect(edge.sync()).rejects.toMatchObject({ code: 'PAUSED' })
  await expect(hub.sync({ address: (await edge.status()).addresses[0] })).rejects.toThrow(/peer is paused/)
  await edge.close()

  const again = await openNode({ dir: edge.dir })
  expect(await again.status()).toMatchObject({ paused: true, traffic: { sentBytes: 0 } })
  await again.resume()
  await until(async () => expect(await hub.collection().getText('held')).toBe('2'))
  await until(async () => expect(await again.collection().getText('missed')).toBe('1'))
})

test('a rate limit lets a short burst through, and spaces out the rest for all takers together', async () => {
  const waits: number[] = []
  const runtime = { monotonicMs: () => 0, after: (ms, wake) => (waits.push(ms), wake(), () => {}) }
  const limit = new RateLimit(runtime as never, 1000)
  await Promise.all([250, 500, 500].map((bytes) => limit.take(bytes)))
  expect(waits).toEqual([500, 1000])
})

// A lower bound on time holds on any machine.
test.each(['uploadLimit', 'downloadLimit'])('%s holds a sync back, and it finishes', async (limit) => {
  const hub = await openNode()
  const edge = await openNode({ live: false, [limit]: '200KB' })
  await fill((limit === 'uploadLimit' ? edge : hub).collection(), 300, 1024)
  await edge.join(await hub.invite())
  const { ms, recordsSent, recordsReceived } = await edge.sync()
  expect(recordsSent + recordsReceived).toBe(300)
  expect(ms).toBeGreaterThan(1200)
})

test('a sync that is cut off goes on from what arrived, with another peer', async () => {
  const [first, second] = [await openNode(), await openNode()]
  await second.join(await first.invite())
  await fill(first.collection(), 2000, 1000)
  await second.waitForSync()
  const edge = await openNode({ live: false })
  await edge.join(await first.invite())
  const proxy = await proxyTo(first)
  proxy.line = { delayMs: 0, bytesPerSecond: 200_000 }

  const cutOff = edge.sync({ address: proxy.address })
  const arrived = async () => (await edge.status()).collections.default.keys
  await until(async () => expect(await arrived()).toBeGreaterThan(50))
  proxy.cut()
  await expect(cutOff).rejects.toMatchObject({ code: 'UNREACHABLE' })
  const kept = await arrived()
  const rest = await edge.sync({ address: (await second.status()).addresses[0] })
  expect(rest).toMatchObject({ recordsReceived: 2000 - kept, recordsSent: 0 })
})

test('a revoked member loses its link, and its status says why', async () => {
  const founder = await openNode()
  const member = await openNode()
  const ticket = await founder.invite({ uses: 5 })
  const { peerId } = await member.join(ticket)
  await member.waitForSync()
  await founder.revoke(peerId)

  await until(async () => expect(await problemsOf(member)).toEqual(['REVOKED']))
  expect(await member.status()).toMatchObject({ role: null, peers: [{ connected: false }] })
  await expect(member.sync()).rejects.toThrow(/revoked/)
  await expect(member.join(ticket)).rejects.toThrow(/cancelled/)
  await member.collection().put('kept', 'while out')
  await member.join(await founder.invite())
  await until(async () => expect(await founder.collection().getText('kept')).toBe('while out'))
})

test('a copied folder is noticed, loses no write, and is mended by a reset', async () => {
  const founder = await openNode()
  const first = await openNode()
  await first.join(await founder.invite())
  await first.collection().put('k', 'before the copy')
  await first.close()
  const dir = join(scratch(), 'copy')
  cpSync(first.dir, dir, { recursive: true })

  const original = await openNode({ dir: first.dir })
  await original.waitForSync()
  const copy = await openNode({ dir })
  await original.collection().put('k', 'original')
  await copy.collection().put('k', 'copy')
  await until(async () => expect(await problemsOf(copy)).toEqual(['COPIED', 'DUPLICATE_IDENTITY', 'UNDELIVERED']))
  expect(await problemsOf(original)).not.toContain('COPIED')

  expect(await copy.resetIdentity()).toMatchObject({ needsTicket: true })
  expect(await problemsOf(copy)).toEqual(['NO_GRANT'])
  await copy.join(await founder.invite())
  await until(async () => expect((await original.collection().getConflict('k'))?.versions).toHaveLength(2))
  expect(await problemsOf(copy)).toEqual([])
})

test('a copy of the founder grants itself a new identity', async () => {
  const first = await openNode({ live: false })
  await first.collection().put('k', 'v')
  await first.close()
  const dir = join(scratch(), 'copy')
  cpSync(first.dir, dir, { recursive: true })
  const [original, copy] = [await openNode({ dir: first.dir }), await openNode({ dir, live: false })]
  const address = (await original.status()).addresses[0]

  await expect(copy.sync({ address })).rejects.toThrow(/own identity.*reset-identity/)
  expect(await copy.resetIdentity()).toMatchObject({ needsTicket: false })
  expect(await copy.sync({ address })).toMatchObject({ inSync: true, recordsSent: 0, recordsReceived: 0 })
})
