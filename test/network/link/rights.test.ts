import { afterEach, describe, expect, test } from 'vitest'
import { noBytes } from '../../../src/model/bytes.js'
import { hashToBytes } from '../../../src/model/hash.js'
import { Reason } from '../../../src/network/link/goodbye.js'
import { receive } from '../../../src/network/link/receiving.js'
import type { LocalNode } from '../../../src/node/local-node.js'
import { encodeBatch } from '../../../src/sync/wire/batch.js'
import { Plan } from '../../../src/sync/wire/messages.generated.js'
import { until } from '../../support/processes.js'
import { addressOf, closeNodes, linksOf, memberOf, put, Rogue, startNode } from '../../support/rogue.js'

afterEach(closeNodes)

const confined = { write: ['readings/{name}'], read: ['config/{name}', 'firmware'] }
const batch = encodeBatch([{ key: 'planted', value: noBytes, author: null, clock: [], extensions: noBytes }], 1)
const idOf = (node: LocalNode) => node.membership.peerId
const sync = (from: LocalNode, to: LocalNode) => from.sync({ address: addressOf(to) })
const problemsOf = async (node: LocalNode) => (await node.status()).problems.map(({ code }) => code)
const holds = async (node: LocalNode, collection: string, key = 'k') =>
  (await node.data.read(collection, key)) !== undefined
const device = (hub: LocalNode, name: string, settings = {}) => memberOf(hub, confined, { name, ...settings })
const linkedTo = (hub: LocalNode) => ({ peers: [addressOf(hub)] })

async function hubWithRecords() {
  const hub = await startNode({ name: 'hub' })
  await Promise.all(['readings/well', 'config/well', 'config/pump', 'firmware'].map((name) => put(hub, 'k', name)))
  return hub
}

describe('a confined device that oversteps loses the link, and gets and changes nothing:', () => {
  const ids = Buffer.alloc(6)
  const digest = hashToBytes('x'.repeat(16))
  const cases: [string, (rogue: Rogue) => unknown][] = [
    ...['config/pump', 'readings/well'].flatMap((collection): typeof cases => [
      [`a push to ${collection}`, (rogue) => rogue.post('push', { collection, batch })],
      [`an announcement of ${collection}`, (rogue) => rogue.post('announce', { collection, ids })],
    ]),
    ["a want of another's", (rogue) => rogue.post('want', { collection: 'config/well', ids })],
    ["an open of another's", (rogue) => rogue.post('open', { collection: 'config/well', digest }, 1)],
    ['an open of one that nobody has', (rogue) => rogue.post('open', { collection: 'config/none', digest }, 1)],
    ["a light open of another's", (rogue) => rogue.post('open', { collection: 'config/well', digest, light: true }, 1)],
    ['an open of a pattern', (rogue) => rogue.post('open', { collection: 'config/*', digest }, 1)],
    ['a listing unasked', (rogue) => rogue.post('listing', { collections: ['config/well'] })],
    [
      'records of a collection that it only reads',
      async (rogue) => {
        rogue.post('open', { collection: 'config/pump', digest, count: 1 }, 1)
        await rogue.next('summary')
        rogue.post('plan', { method: Plan.Method.STREAM, count: 1 }, 1)
        rogue.post('records', { batch }, 1)
      },
    ],
  ]

  test.each(cases)('%s', async (_, act) => {
    const hub = await hubWithRecords()
    const rogue = await Rogue.link(await device(hub, 'pump'), hub)
    await act(rogue)
    const { reason, heard } = await rogue.untilGoodbye()
    expect(reason).toBe(Reason.misbehaved)
    expect(heard.filter((kind) => !['check', 'abort', 'notices'].includes(kind))).toEqual([])
    expect(hub.folder.store.lastRow).toBe(4)
  })
})

test('no listing, digest, push or notice tells a device of another', async () => {
  const hub = await hubWithRecords()
  const [well, pump] = [await device(hub, 'well'), await device(hub, 'pump')]
  const rogue = await Rogue.link(pump, hub)
  // The summary comes after all that the hub had to say by then.
  const look = async (exchange: number) => {
    const heard = new Set<string>()
    rogue.post('check', { wantsReply: true, sectors: [{ digest: noBytes, covers: noBytes }] })
    rogue.post('open', { compareOthers: true }, exchange)
    for (;;) {
      const { message } = await receive(rogue.wire)
      if (message.kind === 'summary') return { heard, others: message.body.others }
      if (message.kind !== 'check') heard.add(message.kind)
      else
        for (const { digest } of [message.body, ...message.body.sectors]) heard.add(Buffer.from(digest).toString('hex'))
    }
  }
  await look(1)
  const before = await look(3)
  expect(before.others.map(({ collection }) => collection).sort()).toEqual(['config/pump', 'firmware'])
  await Promise.all([put(well, 'new', 'readings/well'), put(hub, 'new', 'config/well')])
  await sync(well, hub)
  await device(hub, 'tank')
  await hub.revoke('well')
  expect(await look(5)).toEqual(before)
  rogue.channel.close()

  await sync(pump, hub)
  expect(Object.keys((await pump.status()).collections).sort()).toEqual(['config/pump', 'default', 'firmware'])
  expect((await pump.members()).map(({ name }) => name!).sort()).toEqual(['hub', 'pump'])
})

test('a hello for wire protocol 1 names only collections that the peer may read', async () => {
  const hub = await startNode({ subscribe: ['site/*'] })
  await Promise.all([put(hub, 'k', 'site/open'), put(hub, 'k', 'site/secret')])
  const member = await memberOf(hub, { collections: ['site/open'] })
  const rogue = await Rogue.dial(member, hub)
  rogue.post('proof', { mac: member.membership.proof(idOf(member), idOf(hub)) })
  expect((await rogue.next('hello')).body.subscriptions).toEqual(['site/*', 'site/open'])
})

test('a link of wire protocol 1 ends at the upgrade, without hearing of a pattern', async () => {
  const founder = await startNode()
  const [old, between] = [await memberOf(founder, {}, { name: 'old' }), await memberOf(founder)]
  for (const node of [old, between, old]) await sync(node, founder)
  const rogue = await Rogue.link(old, between, { maxProtocol: 1 })
  await until(() => expect(linksOf(between).to(idOf(old))).toBeDefined())
  await founder.grant('old', confined)
  await sync(between, founder)
  const { reason, heard } = await rogue.untilGoodbye()
  expect([reason, heard.includes('notices')]).toEqual([Reason.unsupportedProtocol, false])
})

test('an old, wider grant fools neither the hub nor a node that has heard only from the hub', async () => {
  const hub = await hubWithRecords()
  const pump = await memberOf(hub, { write: ['readings/*'] }, { name: 'pump' })
  await hub.grant('pump', confined)
  const well = await device(hub, 'well')
  await sync(well, hub)
  for (const target of [hub, well]) {
    const rogue = await Rogue.dial(pump, target)
    const { membership } = pump
    rogue.post('proof', { mac: membership.proof(idOf(pump), idOf(target)) })
    const { rosterDigest } = (await rogue.next('hello')).body
    rogue.post('hello', { minProtocol: 2, maxProtocol: 2, grant: membership.grant!.bytes, rosterDigest })
    rogue.post('push', { collection: 'readings/well', batch })
    expect((await rogue.untilGoodbye()).reason).toBe(Reason.misbehaved)
    expect(await holds(target, 'readings/well', 'planted')).toBe(false)
  }
  expect(pump.membership.rights.write.patterns).toEqual(['readings/*'])
})

test('rights widen and narrow on a live link', async () => {
  const hub = await hubWithRecords()
  const pump = await device(hub, 'pump', linkedTo(hub))
  await until(async () => expect(await holds(pump, 'firmware')).toBe(true))
  await expect(put(pump, 'mine', 'config/pump')).rejects.toThrow(/may only read/)

  await hub.grant('pump', { write: ['config/{name}'], read: ['readings/*'] })
  await until(async () => expect(await holds(pump, 'readings/well')).toBe(true))
  await put(pump, 'mine', 'config/pump')
  await until(async () => expect(await holds(hub, 'config/pump', 'mine')).toBe(true))

  await hub.grant('pump', { read: ['config/{name}'] })
  await put(hub, 'later', 'readings/well')
  await put(hub, 'later', 'config/pump')
  await until(async () => expect(await holds(pump, 'config/pump', 'later')).toBe(true))
  expect(await holds(pump, 'readings/well', 'later')).toBe(false)
  await expect(put(pump, 'mine', 'config/pump')).rejects.toMatchObject({ code: 'NOT_ALLOWED' })
})

test("a demoted writer's undelivered writes are named, and leave once it has the right again", async () => {
  const hub = await hubWithRecords()
  const pump = await device(hub, 'pump')
  await put(pump, 'k', 'readings/pump')
  await hub.grant('pump', { read: ['readings/{name}', 'firmware'] })
  expect(await sync(pump, hub)).toMatchObject({
    undelivered: ['readings/pump'],
    warnings: expect.arrayContaining([expect.stringContaining('"readings/pump" are undelivered')]),
  })
  expect(await problemsOf(pump)).toContain('UNDELIVERED')
  expect(await holds(hub, 'readings/pump')).toBe(false)
  await hub.grant('pump', confined)
  expect(await sync(pump, hub)).toMatchObject({ undelivered: [], recordsSent: 1 })
})

test('a replaced device is told, and writes no more', async () => {
  const hub = await hubWithRecords()
  const old = await device(hub, 'pump', linkedTo(hub))
  await put(old, 'k', 'readings/pump')
  await old.waitForDelivery()
  const spare = await memberOf(hub, { ...confined, name: 'pump' })
  await sync(spare, hub)
  expect(await holds(spare, 'readings/pump')).toBe(true)
  await until(async () => expect(await problemsOf(old)).toContain('NAME_LOST'))
  await expect(put(old, 'k', 'readings/pump')).rejects.toThrow(/Another member holds the name "pump"/)
})

describe('with two admins', () => {
  async function twoAdmins() {
    const founder = await startNode()
    return [founder, await memberOf(founder, { admin: true }, { name: 'hub' })]
  }

  test('that give out one name, the loser hears of it', async () => {
    const admins = await twoAdmins()
    const pumps = [await device(admins[0], 'pump'), await device(admins[1], 'pump')]
    await sync(admins[0], admins[1])
    for (const [i, pump] of pumps.entries()) await sync(pump, admins[i])
    const [holder, loser] = pumps.toSorted((a, b) => (idOf(a) < idOf(b) ? -1 : 1))
    expect(await holder.status()).toMatchObject({ name: 'pump', write: ['readings/pump'], problems: [] })
    expect(await loser.status()).toMatchObject({ name: null, write: [], problems: [{ code: 'NAME_LOST' }] })
    for (const admin of admins) expect(await problemsOf(admin)).toEqual(['NAME_LOST'])
  })

  test("one's revocation cancels the other's shared ticket, and convinces a device that never heard of it", async () => {
    const founder = await startNode()
    const [ticket, pump] = [await founder.invite({ ...confined, uses: 5 }), await startNode({ name: 'pump' })]
    await pump.join(ticket)
    const hub = await memberOf(founder, { admin: true })
    await sync(hub, founder)
    await hub.revoke('pump')
    await sync(hub, founder)
    await expect((await startNode()).join(ticket)).rejects.toThrow(/cancelled/)
    await expect(sync(pump, hub)).rejects.toThrow(/revoked/)
    await until(async () => expect(await problemsOf(pump)).toContain('REVOKED'))
  })

  test('the devices of a removed one stay in, and one that it admitted unheard can join again', async () => {
    const [founder, hub] = await twoAdmins()
    const known = await device(hub, 'known')
    await sync(hub, founder)
    await founder.revoke('hub')
    await hub.grant('known', { write: ['*'], read: ['x/*'] })
    await sync(known, hub)
    const unheard = await device(hub, 'unheard')
    await put(known, 'k', 'readings/known')
    await sync(known, founder)
    expect(await known.status()).toMatchObject({ write: ['readings/known'], problems: [] })
    expect(await holds(founder, 'readings/known')).toBe(true)

    await expect(sync(unheard, founder)).rejects.toThrow(/peelsync join/)
    expect(await problemsOf(unheard)).toContain('NO_GRANT')
    expect(await unheard.join(await founder.invite(confined))).toMatchObject({ alreadyMember: false, name: 'unheard' })
    expect((await sync(unheard, founder)).inSync).toBe(true)
  })
})

test('a revocation too long for the first frames of a handshake still reaches its member', async () => {
  const hub = await startNode()
  const write = Array.from({ length: 100 }, (_, i) => `${'long'.repeat(15)}/${i}/*`)
  const pump = await memberOf(hub, { write }, { name: 'pump' })
  await hub.revoke('pump')
  await expect(sync(pump, hub)).rejects.toThrow(/revoked/)
  expect(await problemsOf(pump)).toContain('REVOKED')
})

test('in an upgraded cluster, a relay that holds no data joins two devices that only dial', async () => {
  const founder = await startNode()
  await founder.upgrade()
  const relay = await memberOf(
    founder,
    { role: 'reader', collections: ['none'] },
    { relay: true, ...linkedTo(founder) },
  )
  await until(() => expect(founder.membership.roster.relays.size).toBe(1))
  const hidden = { listen: [], discovery: true }
  const pump = await device(founder, 'pump', hidden)
  const viewer = await memberOf(founder, { read: ['readings/*'] }, hidden)
  await until(() => expect(linksOf(relay).all()).toHaveLength(3))
  await founder.pause()
  await put(pump, 'k', 'readings/pump')
  await until(async () => expect(await holds(viewer, 'readings/pump')).toBe(true))
  expect(relay.folder.store.lastRow).toBe(0)
})
