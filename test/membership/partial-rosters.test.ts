import { afterEach, expect, test, vi } from 'vitest'
import { openNotice } from '../../src/membership/notices.js'
import { Roster } from '../../src/membership/roster.js'
import { handshake } from '../../src/network/link/handshake.js'
import { newsFor, newsOf } from '../../src/network/link/spreading.js'
import { Wire } from '../../src/sync/wire/wire.js'
import { memoryChannels } from '../support/memory-channel.js'
import { asPeerChannel } from '../support/memory-member.js'
import { closeAll } from '../support/pair.js'
import { confined, idOf, meet, Peer, root } from './cluster.js'

afterEach(closeAll)

const reading = (...read: string[]) => ({ access: { write: [], read } })
const publish = ({ membership }: Peer, relay: boolean, port = 1) =>
  membership.publishCard({ addresses: [`/memory/${port}`], subscriptions: [], relay, release: '' })
const knows = (peer: Peer, label: string) => peer.roster.grantOf(idOf(label)) !== undefined

test('a device is told of no other device, and keeps none that it is sent', () => {
  const founder = new Peer('founder')
  founder.admit('well')
  const pump = founder.enrol('pump')
  founder.revoke('well')
  expect(founder.noticesFor(pump)).toHaveLength(2)
  pump.hear([founder.grantOf('well').bytes], founder)
  expect(knows(pump, 'well')).toBe(false)
})

test('a confined device that calls itself a relay learns nothing of the fleet by that, nor the fleet of it', () => {
  const founder = new Peer('founder')
  const [pump, well] = [founder.enrol('pump'), founder.enrol('well')]
  publish(pump, true)
  meet(founder, pump)
  meet(founder, well)
  well.hear(pump.noticesFor(founder), founder)
  expect([knows(pump, 'well'), knows(well, 'pump')]).toEqual([false, false])
})

test('a device that missed the end of a relay is put right', () => {
  const founder = new Peer('founder')
  const [pump, relay] = [founder.enrol('pump'), founder.enrol('relay', reading('nothing'))]
  publish(relay, true)
  meet(founder, relay, pump)
  expect([knows(relay, 'pump'), [...pump.roster.relays]]).toEqual([true, [idOf('relay')]])
  founder.revoke('relay')
  const answers = founder.hear(pump.noticesFor(founder), pump).map(({ bytes }) => bytes)
  pump.hear(answers, founder)
  expect([pump.writes('relay'), pump.roster.relays.size]).toEqual([undefined, 0])
})

test('a narrowed member cannot follow a former partner by showing its old notices', () => {
  const founder = new Peer('founder')
  const [pump, viewer] = [founder.enrol('pump'), founder.enrol('viewer', reading('readings/*'))]
  publish(pump, false)
  meet(founder, pump, viewer)
  const old = viewer.noticesFor(founder)
  founder.grant('viewer', reading('other/*'))
  founder.grant('pump', { access: { ...confined, read: [] } })
  publish(pump, false, 2)
  meet(founder, pump)
  expect(viewer.roster.cardOf(idOf('pump'))).toBeDefined()
  expect(founder.hear(old, viewer)).toEqual([])
})

test('a wider grant comes with the revocations of those whom it lets a member meet', () => {
  const founder = new Peer('founder')
  const pump = founder.enrol('pump')
  founder.admit('well')
  const old = founder.grantOf('well').bytes
  founder.revoke('well')
  founder.roster.changed.listen((change) => {
    const news = newsFor(founder.membership, idOf('pump'), newsOf(founder.membership, change), change)
    pump.hear(
      news.map(({ bytes }) => bytes),
      founder,
    )
  })
  founder.grant('pump', reading('readings/*'))
  pump.roster.accept([old], idOf('well'))
  expect(pump.writes('well')).toBeUndefined()
})

test("of an admin's removal, a device is told only what concerns it", () => {
  const founder = new Peer('founder')
  const hub = founder.enrol('hub', { admin: true })
  for (let i = 0; i < 40; i++) hub.admit(`d${i}`)
  meet(founder, hub)
  const told: string[] = []
  founder.roster.changed.listen((change) => {
    const news = newsFor(founder.membership, idOf('d7'), newsOf(founder.membership, change), change)
    told.push(...news.map(({ peerId }) => founder.roster.labelOf(peerId)))
  })
  founder.revoke('hub')
  expect(told.sort()).toEqual(['d7', 'founder', 'hub'])
})

/** Returns the bytes that the handshake took. */
async function shakeHands(dialler: Peer, listener: Peer) {
  const traffic = { sentBytes: 0, receivedBytes: 0 }
  const sides = memoryChannels().map((end, i) => {
    const [{ membership, replica }, other] = i === 0 ? [dialler, listener] : [listener, dialler]
    const channel = asPeerChannel(end, other.membership.peerId, i === 0)
    const wire = new Wire(channel, replica.runtime, traffic)
    return handshake({ membership, channel, wire, runtime: replica.runtime, hello: {}, checkWelcome() {} })
  })
  await Promise.all(sides)
  return traffic.sentBytes
}

test("two admins reconcile a roster of hundreds in few bytes, and a device's bytes do not grow with it", async () => {
  const founder = new Peer('founder')
  const [hub, pump] = [founder.enrol('hub', { admin: true }), founder.enrol('pump')]
  const alone = await shakeHands(pump, founder)
  for (let i = 0; i < 300; i++) founder.admit(`d${i}`)
  await shakeHands(hub, founder)
  founder.revoke('d1')
  hub.admit('late')
  // Listing the fingerprints alone would take 4,800 bytes.
  expect(await shakeHands(hub, founder)).toBeLessThan(2000)
  expect([hub.roster.size, hub.roster.digest]).toEqual([304, founder.roster.digest])
  expect(await shakeHands(pump, founder)).toBe(alone)
})

test('signatures are not checked again at a start, yet a flipped bit is noticed', () => {
  const founder = new Peer('founder')
  const pump = founder.enrol('pump')
  publish(pump, false)
  founder.admit('well')
  meet(founder, pump)
  founder.revoke('pump')
  const { db } = founder.replica
  const open = vi.fn(openNotice)
  expect(new Roster(db, root.publicKey, { open }).digest).toBe(founder.roster.digest)
  expect(open.mock.calls.map(([, , wasChecked]) => wasChecked)).toEqual([true, true, true])

  const { bytes } = founder.grantOf('well')
  for (const at of [Buffer.from(bytes).indexOf('readings'), bytes.length - 1]) {
    const flipped = bytes.map((byte, i) => byte ^ Number(i === at))
    db.run('UPDATE notices SET bytes = ? WHERE subject = ?', flipped, `grant/${idOf('well')}`)
    expect(() => new Roster(db, root.publicKey)).toThrow(/fails its signature/)
  }
})
