import { readFileSync } from 'node:fs'
import { describe, expect, test, vi } from 'vitest'
import type { InviteOptions, OpenOptions } from '../../../src/index.js'
import { Membership } from '../../../src/membership/membership.js'
import { openNode, toArray } from '../../support/nodes.js'
import { launch, until } from '../../support/processes.js'

async function memberOf(founder, terms: InviteOptions = {}, options: OpenOptions = {}) {
  const node = await openNode(options)
  await node.join(await founder.invite(terms))
  return node
}

const idOf = async (node) => (await node.status()).peerId
const addressOf = async (node) => (await node.status()).addresses[0]
const codesOf = async (node) => (await node.status()).problems.map(({ code }) => code)
const undeliveredOf = async (node, name = 'default') => (await node.status()).collections[name].undelivered
const peerOf = async (node, peer) => {
  const peerId = await idOf(peer)
  return (await node.status()).peers.find((one) => one.peerId === peerId)
}
const reopen = async (node, options: OpenOptions = {}) => {
  const listen = (await node.status()).addresses.map((address) => address.split('/p2p/')[0])
  await node.close()
  return () => openNode({ dir: node.dir, listen, ...options })
}

describe('with the hub down, and a peer that does not carry the collection', () => {
  async function cutOff(options: OpenOptions) {
    const hub = await openNode()
    const other = await memberOf(hub, { collections: ['other'] })
    await other.waitForSync()
    const device = await memberOf(hub, {}, options)
    await device.sync()
    const startHub = await reopen(hub)
    await device.collection('readings').batch(['a', 'b'].map((key) => ({ op: 'put', key, value: '1' })))
    return { device, other, startHub }
  }

  test.each([true, false])('sync fails, and succeeds once the hub is back (live: %s)', async (live) => {
    const { device, other, startHub } = await cutOff({ live })
    await expect(device.sync()).rejects.toMatchObject({
      code: 'SYNC_FAILED',
      message: expect.stringContaining('2 writes to "readings" stayed undelivered'),
    })
    await other.collection('other').put('k', 'v')
    expect(await device.sync({ collection: 'other' })).toMatchObject({ undelivered: ['readings'] })
    expect(await device.sync({ address: await addressOf(other) })).toMatchObject({ undelivered: ['readings'] })
    expect(await undeliveredOf(device, 'readings')).toBe(2)

    const hub = await startHub()
    expect(await device.sync()).toMatchObject({ inSync: true, undelivered: [] })
    expect(await hub.collection('readings').getText('b')).toBe('1')
    expect(await undeliveredOf(device, 'readings')).toBe(0)
  })

  test('waitForSync and waitForDelivery go on waiting, and the status says why', async () => {
    const { device, other, startHub } = await cutOff({})
    await until(async () => expect(await peerOf(device, other)).toMatchObject({ inSync: true }))
    await until(async () => expect(await codesOf(device)).toEqual(['UNDELIVERED']))
    await expect(device.waitForSync({ timeoutMs: 50 })).rejects.toThrow('Writes made here have not reached')
    await expect(device.waitForDelivery({ timeoutMs: 200 })).rejects.toMatchObject({
      code: 'TIMEOUT',
      message: expect.stringContaining('2 writes to "readings"'),
    })
    await device.waitForDelivery({ collection: 'other', timeoutMs: 1 })

    const waiting = device.waitForDelivery()
    const hub = await startHub()
    await waiting
    expect(await hub.collection('readings').getText('a')).toBe('1')
    await device.waitForSync()
    expect(await codesOf(device)).toEqual([])
  })
})

test('the count survives a restart, and a reader takes delivery only where there is no other writer', async () => {
  const founder = await openNode()
  const reader = await memberOf(founder, { role: 'reader' })
  const writer = await memberOf(founder, { collections: ['shared'] }, { live: false })
  for (const name of ['own', 'shared']) await founder.collection(name).put('k', 'v')
  await founder.waitForDelivery({ collection: 'own' })
  expect(await reader.collection('own').getText('k')).toBe('v')
  // The writer has no address, so there is nobody to try.
  expect(await founder.sync()).toMatchObject({ inSync: true, undelivered: ['shared'] })
  await expect(founder.waitForDelivery({ timeoutMs: 50 })).rejects.toThrow('have to dial this node')

  const again = await (await reopen(founder))()
  expect([await undeliveredOf(again, 'own'), await undeliveredOf(again, 'shared')]).toEqual([0, 1])
  await writer.sync()
  await again.waitForDelivery()
})

test('live pushes count as sent', async () => {
  const founder = await openNode()
  const member = await memberOf(founder)
  await Promise.all([founder.waitForSync(), member.waitForSync()])
  await founder.collection().put('k', 'v')
  await founder.waitForDelivery()
  expect((await founder.status()).traffic.recordsSent).toBe(1)
  expect((await member.status()).traffic.recordsReceived).toBe(1)
})

describe('a sync that could exchange nothing', () => {
  test('fails between nodes that share no collection', async () => {
    const founder = await openNode({ subscribe: ['a'] })
    const member = await memberOf(founder, { collections: ['b'] }, { peers: [await addressOf(founder)] })
    for (const options of [{}, { address: await addressOf(founder) }]) {
      await expect(member.sync(options)).rejects.toThrow('it shares no collection with this node')
    }
    await until(async () => expect(await peerOf(member, founder)).toMatchObject({ connected: true, canSync: false }))
    await expect(member.waitForSync({ timeoutMs: 50 })).rejects.toThrow('No linked peer can exchange records')
  })

  test('fails between two readers, which are not in sync while they differ', async () => {
    const founder = await openNode({ discovery: false })
    await founder.collection().put('k', 'v')
    const full = await memberOf(founder, { role: 'reader' })
    await full.waitForSync()
    const empty = await memberOf(founder, { role: 'reader' }, { discovery: false, peers: [await addressOf(full)] })
    await until(async () => expect(await peerOf(empty, full)).toMatchObject({ connected: true }))
    expect(await empty.collection().get('k')).toBeUndefined()
    expect([await peerOf(empty, full), await peerOf(full, empty)]).not.toContainEqual(
      expect.objectContaining({ inSync: true }),
    )
    await expect(empty.sync()).rejects.toThrow('both are readers')
    await expect(empty.waitForSync({ timeoutMs: 50 })).rejects.toMatchObject({ code: 'TIMEOUT' })
  })

  test('names a misspelt collection or subscription', async () => {
    const founder = await openNode()
    await founder.collection('sensors').put('k', 'v')
    const member = await memberOf(founder, {}, { live: false })
    await expect(member.sync({ collection: 'sensor' })).rejects.toMatchObject({ code: 'NOT_FOUND' })
    expect(await member.sync({ collection: 'sensors', dryRun: true })).toMatchObject({ toReceive: 1 })
    expect(await member.sync({ collection: 'sensors' })).toMatchObject({ recordsReceived: 1, warnings: [] })

    const subscriber = await memberOf(founder, {}, { subscribe: ['sensor', 'sensors'] })
    expect((await subscriber.sync()).warnings).toEqual([expect.stringContaining('subscribes to "sensor", of which')])
    await until(async () => expect(await codesOf(subscriber)).toEqual(['EMPTY_SUBSCRIPTION']))
  })
})

describe('a reader takes no write', () => {
  test('that is made while it joins', async () => {
    const founder = await openNode()
    const reader = await openNode({ live: false })
    let writing
    // oxlint-disable-next-line typescript/unbound-method
    const { enter } = Membership.prototype
    vi.spyOn(Membership.prototype, 'enter').mockImplementationOnce(function (...args) {
      writing = reader.collection().put('k', 'v')
      return enter.apply(this, args)
    })
    await reader.join(await founder.invite({ role: 'reader' }))
    await expect(writing).rejects.toMatchObject({ code: 'NOT_ALLOWED' })
  })

  test("and does not become one with a write from between the founder's answer and its repeat", async () => {
    const founder = await openNode()
    const reader = await openNode({ live: false })
    const ticket = await founder.invite({ role: 'reader' })
    vi.spyOn(Membership.prototype, 'enter').mockRejectedValueOnce(new Error('the power went'))
    await expect(reader.join(ticket)).rejects.toThrow('the power went')
    await reader.collection().put('k', 'v')
    await expect(reader.join(ticket)).rejects.toThrow('This node holds records')
  })

  test('once it is revoked, or has a new identity', async () => {
    const founder = await openNode()
    const reader = await memberOf(founder, { role: 'reader' })
    const partial = await memberOf(founder, { collections: ['own'] })
    for (const node of [reader, partial]) {
      await founder.revoke(await idOf(node))
      await until(async () => expect(await codesOf(node)).toContain('REVOKED'))
      await expect(node.collection().put('k', 'v')).rejects.toMatchObject({ code: 'NOT_ALLOWED' })
      await node.resetIdentity()
      await expect(node.collection().put('k', 'v')).rejects.toMatchObject({ code: 'NOT_ALLOWED' })
    }
    // A writer goes on recording what it was meant to, for after it has joined again.
    await partial.collection('own').put('k', 'v')
  })
})

test("a reader that took a revoked member's writes says so, and can be realigned", async () => {
  const founder = await openNode({ discovery: false })
  await founder.collection().batch(['changed', 'deleted'].map((key) => ({ op: 'put', key, value: 'good' })))
  const reader = await memberOf(founder, { role: 'reader' })
  const rogue = await memberOf(founder, {}, { live: false })
  await Promise.all([reader.waitForSync(), rogue.sync()])
  await rogue.collection().batch([
    { op: 'put', key: 'added', value: Buffer.of(255) },
    { op: 'put', key: 'changed', value: 'bad' },
    { op: 'delete', key: 'deleted' },
  ])
  await rogue.sync({ address: await addressOf(reader) })
  await founder.revoke(await idOf(rogue))

  await until(async () => expect(await codesOf(reader)).toEqual(['AHEAD']))
  await until(async () => expect(await peerOf(founder, reader)).toMatchObject({ inSync: false, ahead: true }))
  await expect(reader.waitForSync({ timeoutMs: 50 })).rejects.toThrow('This reader holds records')
  expect(await founder.sync()).toMatchObject({ inSync: false, warnings: [expect.stringContaining('holds 3 records')] })
  expect(await reader.sync()).toMatchObject({ inSync: false, recordsReceived: 0 })
  await expect(founder.sync({ realign: true })).rejects.toMatchObject({ code: 'NOT_ALLOWED' })

  const watching = toArray(reader.collection().watch()).catch((error: unknown) => error)
  const { inSync, setAside } = await reader.sync({ realign: true })
  expect([inSync, setAside]).toMatchObject([true, [{ collection: 'default', records: 3 }]])
  expect(readFileSync(setAside![0].file, 'utf8')).toBe(
    '{"key":"added","base64":"/w=="}\n{"key":"changed","value":"bad"}\n',
  )
  const entries = await toArray(reader.collection().list())
  expect(entries.map((entry) => `${entry.key}=${entry.text()}`)).toEqual(['changed=good', 'deleted=good'])
  expect(await watching).toMatchObject({ code: 'STALE_CURSOR' })
  expect(await reader.verify()).toMatchObject({ ok: true })
  await Promise.all([reader.waitForSync(), founder.waitForSync()])
  expect(await codesOf(reader)).toEqual([])
})

test('a clock that is a year off is reported by status, members and sync', async () => {
  const founder = await openNode()
  const member = await memberOf(founder, {}, { live: false })
  await member.close()
  const year = 366 * 24 * 3600 * 1000
  const ahead = `--import=data:text/javascript,const{now}=Date;Date.now=()=>now()%2B${year}`
  launch(['--dir', member.dir, 'start', '--no-listen', '--api', '127.0.0.1:0'], { nodeArgs: [ahead] })
  await until(async () => expect(await codesOf(founder)).toEqual(['CLOCK_SKEW']))
  const { clockSkewMs } = (await founder.members()).find(({ self }) => !self)!
  expect(Math.round(clockSkewMs! / year)).toBe(1)
  expect((await founder.sync()).warnings).toEqual([expect.stringContaining("is 1 year ahead of this node's")])
})
