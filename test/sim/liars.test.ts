// A member runs changed code. The monitor takes every accusation for a fault, so it is told whom they may be about.
import { expect, it, vi } from 'vitest'
import { publicKeyOf } from '../../src/membership/keys.js'
import { blankGrant, openNotice, signGrant } from '../../src/membership/notices.js'
import { hasCode } from '../../src/model/errors.js'
import { Scope } from '../../src/model/scope.js'
import { encodeBatch } from '../../src/sync/wire/batch.js'
import { decodeFrame, encodeFrame } from '../../src/sync/wire/frames.js'
import { converge } from './checks.js'
import { admissionAt, device, joined, joinedFleet, reading, valueAt } from './fleet.js'
import { alike, write } from './load.js'
import { minutes, seconds } from './timeline.js'
import { simulate } from './world.js'

const forged = { key: 'rate', value: Buffer.from('forged'), author: null, clock: [], extensions: Buffer.alloc(0) }
const pushTo = (collection) => encodeFrame('push', { collection, batch: encodeBatch([forged], 4) })

function expectAccusations({ monitor }) {
  const judge = monitor.judge.bind(monitor)
  vi.spyOn(monitor, 'judge').mockImplementation((node, error) => hasCode(error, 'MALFORMED') || judge(node, error))
}

const linkOf = (from, to) => from.running.mesh.links.to(to.peerId)

it.each([
  ['pushes to its own config', () => pushTo('config/n1')],
  ["pushes to another's readings", () => pushTo('readings/n2')],
  ['announces firmware', () => encodeFrame('announce', { collection: 'firmware', ids: Buffer.alloc(6) })],
  ["asks for another's config", () => encodeFrame('want', { collection: 'config/n2', ids: Buffer.alloc(6) })],
  ["opens another's config", () => encodeFrame('open', { collection: 'config/n2' }, 101)],
  ['tells digests that its terms have no place for', () => encodeFrame('check', { sectors: [{}, {}] })],
])('drops a device that %s, and goes on serving the others', (_, frameOf) =>
  simulate(1, {}, async (world) => {
    expectAccusations(world)
    const [hub, liar, other] = await joinedFleet(world, alike(2, device))
    await write(world, hub, reading('secret'), 'config/n2')
    await world.run(10 * seconds)
    const [rows, heard] = [hub.running.store.lastRow, []]
    world.network.sent.listen(({ to, frame }) => to.host === liar.host && heard.push(decodeFrame(frame).message))
    const link = linkOf(hub, liar)
    void linkOf(liar, hub).wire.sendEncoded(frameOf())
    expect(await world.finish(link.closed, seconds)).toMatchObject({ code: 'MALFORMED' })
    expect(hub.running.store.lastRow).toBe(rows)
    expect(heard.filter(({ kind }) => kind !== 'goodbye' && kind !== 'abort')).toEqual([])
    await write(world, other, reading('t'), 'readings/n2')
    await converge(world, minutes)
  }),
)

it('takes nothing from a device that sends its config in an exchange', () =>
  simulate(1, {}, async (world) => {
    expectAccusations(world)
    const [hub, liar] = await joinedFleet(world, [device])
    await world.run(10 * seconds)
    const [link, { sync }] = [linkOf(hub, liar), linkOf(liar, hub)]
    await write(world, liar, reading('rate'), 'config/n1')
    Object.assign(sync.terms, { sends: Scope.all })
    sync.exchangeWithin(0)
    expect(await world.finish(link.closed, minutes)).toMatchObject({ code: 'MALFORMED' })
    expect(valueAt(hub, 'config/n1', 'rate')).toBeUndefined()
  }))

it('is not fooled by an old grant, also where only the hub has told of the narrower one', () =>
  simulate(1, {}, async (world) => {
    expectAccusations(world)
    const [hub, liar] = await joinedFleet(world, [{ write: ['firmware', 'readings/{name}'] }])
    await world.run(10 * seconds)
    const { roster } = liar.running.membership
    const accept = roster.accept.bind(roster)
    const isOwn = (bytes) => openNotice(bytes, liar.running.membership.cluster).peerId === liar.peerId
    vi.spyOn(roster, 'accept').mockImplementation((notices, from) =>
      accept(
        notices.filter((one) => !isOwn(one)),
        from,
      ),
    )
    admissionAt(hub).authority.grant(liar.peerId, { access: { write: ['readings/{name}'], read: [] } }, false)
    const victim = await joined(world, hub, { ...device, onlyDials: false })
    await world.run(10 * seconds)
    await world.finish(hub.stop(), seconds)
    await write(world, liar, reading('evil'), 'firmware')
    const ends = []
    victim.running.mesh.links.ended.listen(({ peerId }) => ends.push(peerId))
    await world.finish(
      liar.running.mesh.sync({ address: victim.host.address }).catch(() => {}),
      10 * minutes,
    )
    await world.run(seconds)
    expect(ends).toContain(liar.peerId)
    expect(valueAt(victim, 'firmware', 'evil')).toBeUndefined()
  }))

it("ignores what a member signs without being an admin, and a removed admin's grants whatever their date", () =>
  simulate(1, {}, async (world) => {
    const [founder, admin] = await joinedFleet(world, [{ admin: true }])
    const [liar, other] = [await joined(world, admin, device), await joined(world, admin, device)]
    await world.run(10 * seconds)
    admissionAt(founder).revokeMember(admin.peerId)
    await world.run(minutes)
    const { roster, cluster } = founder.running.membership
    const standings = () => [liar, other].map(({ peerId }) => [roster.nameOf(peerId), roster.standingOf(peerId).access])
    const before = standings()
    const takeover = {
      ...blankGrant,
      access: { write: ['*'], read: [] },
      names: [{ name: other.name, rank: 9 }],
      protocol: 2,
    }
    const notices = [admin, liar].flatMap(({ identity }) =>
      [1, 2, 2 ** 50].map((serial) =>
        signGrant(identity, cluster, publicKeyOf(liar.peerId), { ...takeover, term: 1, serial }),
      ),
    )
    notices.push(
      signGrant(liar.identity, cluster, publicKeyOf(other.peerId), { ...blankGrant, term: 9, serial: 9, protocol: 2 }),
    )
    linkOf(liar, founder).wire.post('notices', { notices })
    await world.run(minutes)
    expect(standings()).toEqual(before)
    expect(before.map(([name]) => name)).toEqual([liar.name, other.name])

    // A later term stands for a revocation in between, which a removed admin can still sign.
    const readmission = signGrant(admin.identity, cluster, publicKeyOf(liar.peerId), { ...takeover, term: 2 })
    linkOf(liar, founder).wire.post('notices', { notices: [readmission] })
    await world.run(minutes)
    expect(standings()).toEqual([[liar.name, undefined], before[1]])
    expect(linkOf(founder, other)).toBeDefined()
  }))
