// TCP payload both ways, with every handshake.
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { TcpProxy } from '../../src/cluster/faults/proxy.js'
import { open } from '../../src/index.js'
import { range } from '../support/pair.js'
import { scratch } from '../support/processes.js'

const deviceRights = { write: ['readings/{name}'], read: ['config/{name}', 'firmware'] }
const reading = JSON.stringify({ temperature: 21.53, humidity: 48.21, pressure: 1013.25, battery: 3.71, ok: true })

async function opened(options) {
  const node = await open({ dir: join(scratch(), 'node'), ...options })
  onTestFinished(() => node.close())
  return node
}

async function hubBehindProxy() {
  const proxy = await TcpProxy.start()
  onTestFinished(() => proxy.close())
  const hub = await opened({ name: 'hub', listen: ['127.0.0.1:0'] })
  proxy.targetPort = Number((await hub.status()).addresses[0].split('/')[4])
  const bytesOf = async (work) => {
    const before = proxy.bytes
    await work()
    await expect.poll(() => proxy.connections).toBe(0)
    return proxy.bytes - before
  }
  return { hub, address: proxy.address, bytesOf }
}

test('a device joins and syncs within 10 KB, and wakes and delivers a reading within 3 KB while others join', async () => {
  const { hub, address, bytesOf } = await hubBehindProxy()
  const ticket = await hub.invite({ ...deviceRights, uses: 100, addresses: [address] })
  for (const name of ['firmware', 'config/pump-17']) await hub.collection(name).put('k', reading)
  const device = await opened({ live: false })
  const firstBytes = await bytesOf(async () => {
    await device.join(ticket, { name: 'pump-17' })
    expect(await device.sync({ address })).toMatchObject({ recordsReceived: 2 })
  })
  expect(firstBytes).toBeLessThanOrEqual(10_000)

  const readings = device.collection('readings/pump-17')
  for (const backlog of [0, 1, 5000]) {
    await readings.batch(range(0, backlog).map((i) => ({ op: 'put', key: `old/${i}`, value: reading })))
    await bytesOf(async () => {
      if (backlog > 0) await device.sync({ address })
      await (await opened({ live: false })).join(ticket)
    })
    await readings.put(`2026-12-21T10:00:00.${backlog}Z`, reading)
    const wake = async () => expect(await device.sync({ address })).toMatchObject({ recordsSent: 1, undelivered: [] })
    expect(await bytesOf(wake)).toBeLessThanOrEqual(3_000)
  }
  expect((await hub.members()).find(({ name }) => name === 'pump-17').lastInSync).toBeGreaterThan(0)
})

test('one update among 10,000 collections costs at most 4 KB, whichever side made it', async () => {
  const { hub, address, bytesOf } = await hubBehindProxy()
  const other = await opened({ live: false })
  await other.join(await hub.invite({ addresses: [address] }))
  await Promise.all(range(0, 10_000).map((i) => hub.collection(`readings/device-${i}`).put('k', reading)))
  await bytesOf(() => other.sync({ address }))
  for (const writer of [hub, other]) {
    await writer.collection('readings/device-77').put('k', reading)
    const sync = async () =>
      expect(await other.sync({ address })).toSatisfy((one) => one.recordsSent + one.recordsReceived === 1)
    expect(await bytesOf(sync)).toBeLessThanOrEqual(4_000)
  }
})
