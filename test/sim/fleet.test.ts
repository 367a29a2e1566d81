import { expect, it } from 'vitest'
import { Reason } from '../../src/network/link/goodbye.js'
import { checkQuiet, converge } from './checks.js'
import { admissionAt, device, joined, joinedFleet, reading, startFleet, valueAt } from './fleet.js'
import { alike, write } from './load.js'
import { hours, minutes, seconds } from './timeline.js'
import { simulate } from './world.js'

it("keeps a device's roster, and its bytes, the same in a fleet ten times as large", async () => {
  const measure = (size) =>
    simulate(1, {}, async (world) => {
      const [hub] = await joinedFleet(world, alike(size, device))
      const last = await joined(world, hub, device)
      await world.run(10 * seconds)
      for (let i = 0; i < size / 2; i++) {
        const { peerId } = await joined(world, hub, device)
        if (i % 2 === 0) admissionAt(hub).revokeMember(peerId)
      }
      await write(world, last, reading('now'), `readings/${last.name}`)
      await world.run(seconds)
      expect(valueAt(hub, `readings/${last.name}`, 'now')).toBe('value of now')
      return { roster: last.running.membership.roster.size, bytes: last.host.sentBytes + last.host.receivedBytes }
    })
  const [small, large] = [await measure(4), await measure(40)]
  expect([small.roster, large.roster]).toEqual([2, 2])
  expect(large.bytes).toBeLessThanOrEqual(1.02 * small.bytes)
})

it('gives each device its own config and the firmware, through two hubs with the founder off, and then idles', () =>
  simulate(3, {}, async (world) => {
    const [founder, ...hubs] = await joinedFleet(world, alike(2, { admin: true }))
    await world.run(10 * seconds)
    await world.finish(founder.stop(), seconds)
    const devices = []
    for (let i = 0; i < 6; i++) devices.push(await joined(world, hubs[i % 2], device))
    await write(world, hubs[0], reading('v2'), 'firmware')
    for (const [i, node] of devices.entries()) {
      await write(world, node, reading('t'), `readings/${node.name}`)
      await write(world, hubs[(i + 1) % 2], reading('rate'), `config/${node.name}`)
    }
    await converge(world, minutes, [...hubs, ...devices])
    expect(devices.map(({ running }) => running.store.collections().length)).toEqual(devices.map(() => 3))
    founder.start()
    await converge(world, minutes)
    await checkQuiet(world)
  }))

it('changes rights in place under steady writes, and loses none that was allowed', () =>
  simulate(4, {}, async (world) => {
    const [hub, node] = await joinedFleet(world, [{ ...device, line: { delayMs: 300, bytesPerSecond: 4_000 } }])
    const regrant = (access) => {
      admissionAt(hub).authority.grant(node.peerId, { access }, false)
      return world.until('the device hears of it', minutes, () => {
        const held = node.running.membership.grant
        return held.fingerprint === hub.running.membership.roster.grantOf(node.peerId).fingerprint
      })
    }
    const own = `readings/${node.name}`
    const trickle = (i) =>
      i < 200 && world.timeline.after(200, () => void node.write(own, reading(`r${i}`)).then(() => trickle(i + 1)))
    trickle(0)
    await write(world, hub, reading('old'), 'logs/hub')
    await world.run(5 * seconds)
    const wider = { write: ['readings/{name}', 'alarms'], read: ['logs/*'] }
    node.setAccess(wider)
    await regrant(wider)
    await write(world, node, reading('fire'), 'alarms')
    await world.run(minutes)
    await converge(world, minutes)

    const narrower = { write: ['readings/{name}'], read: ['alarms'] }
    await regrant(narrower)
    node.setAccess(narrower)
    await write(world, hub, reading('new'), 'logs/hub')
    await world.run(minutes)
    expect([valueAt(node, 'logs/hub', 'old'), valueAt(node, 'logs/hub', 'new')]).toEqual(['value of old', undefined])
    expect(hub.running.mesh.links.to(node.peerId).sync.agreement.inSync).toBe(true)
  }))

it('turns devices away before the hellos when it is full, and they come back ever less often, and not together', () =>
  simulate(5, {}, async (world) => {
    const [hub, ...devices] = startFleet(world, 12, { maxLinks: 4 })
    const refusedAtMs = []
    hub.running.mesh.links.ended.listen(
      ({ reason }) => reason.reason === Reason.full && refusedAtMs.push(world.timeline.nowMs),
    )
    await world.run(10 * minutes)
    const leftOut = devices.filter(({ peerId }) => hub.running.mesh.links.to(peerId) === undefined)
    const before = leftOut.map(({ host }) => [host.dials, host.receivedBytes])
    refusedAtMs.length = 0
    await world.run(30 * minutes)
    expect(leftOut).toHaveLength(8)
    for (const [i, { host }] of leftOut.entries()) {
      expect(host.dials - before[i][0]).toBeLessThanOrEqual(12)
      expect((host.receivedBytes - before[i][1]) / (host.dials - before[i][0])).toBeLessThan(200)
    }
    expect(new Set(refusedAtMs.map((ms) => Math.floor(ms / seconds))).size).toBeGreaterThan(0.9 * refusedAtMs.length)
  }))

it('remembers over a crash when it last saw a device, how wrong its clock was, and why its link ended', () =>
  simulate(6, {}, async (world) => {
    const [hub, gone, linked] = world.addCluster([{}, device, device])
    gone.wallClockErrorMs = -3 * hours
    for (const node of world.nodes) node.start()
    await world.run(minutes)
    const lostAtMs = hub.running.runtime.wallMs()
    gone.crash('power cut')
    await world.run(10 * minutes)
    hub.crash('power cut')
    linked.crash()
    hub.start()
    const { sightings } = hub.running.mesh
    const { lastSeen, lastInSync, clockSkewMs, ended } = sightings.get(gone.peerId)
    for (const ms of [lastSeen, lastInSync])
      expect(lostAtMs - ms).toSatisfy((agoMs) => agoMs >= 0 && agoMs <= 25 * seconds)
    expect(Math.abs(clockSkewMs + 3 * hours)).toBeLessThan(seconds)
    expect(ended).toMatch(/silent for 120 seconds/)
    expect(sightings.get(linked.peerId).ended).toMatch(/stopped without closing/)
  }))

it('passes readings of many devices on to a second hub without waiting for each in turn', () =>
  simulate(7, {}, async (world) => {
    const far = { line: { delayMs: 100, bytesPerSecond: 1_000_000 }, discovery: false }
    const nodes = world.addCluster([
      { discovery: false },
      { admin: true, ...far },
      ...alike(60, { ...device, discovery: false }),
    ])
    const [hub, second, ...devices] = nodes
    for (const node of nodes.slice(1)) Object.assign(node.settings, { peers: [hub.host.address] })
    for (const node of nodes) node.start()
    await world.run(10 * seconds)
    await world.finish(Promise.all(devices.map((node) => node.write(`readings/${node.name}`, reading('t')))), minutes)
    expect(await world.until('all have arrived', minutes, () => second.running.store.lastRow === 60)).toBeLessThan(
      seconds,
    )
  }))
