import { describe, expect, it } from 'vitest'
import { Admission } from '../../src/membership/admission.js'
import { Goodbye, Reason } from '../../src/network/link/goodbye.js'
import { defaultTuning } from '../../src/sync/exchange/tuning.js'
import { converge } from './checks.js'
import { alike, standardRecords, startCluster, sum, write } from './load.js'
import type { SimNode } from './node.js'
import { hours, minutes, seconds } from './timeline.js'
import { simulate } from './world.js'

const linksOf = (node: SimNode) => node.running.mesh.links.all()
const isLinked = (a: SimNode, b: SimNode) => a.running.mesh.links.to(b.peerId) !== undefined
const refusalsOf = (node: SimNode) =>
  node.running.mesh.neighbours.failures().flatMap(({ error }) => (error instanceof Goodbye ? error.reason : []))

describe.each([1, 2, 3])('seed %i', (seed) => {
  it('keeps neighbours bounded while links rotate', () =>
    simulate(seed, {}, async (world) => {
      const nodes = startCluster(world, alike(24, { neighbours: 3 }))
      await world.run(10 * seconds)
      const pairs = new Set<string>()
      for (let sample = 0; sample < 60; sample++) {
        for (const node of nodes) {
          // One more than the setting, for the moment of a rotation.
          expect(linksOf(node).filter((link) => link.channel.isDialler).length).toBeLessThanOrEqual(4)
          expect(linksOf(node).length).toBeGreaterThanOrEqual(2)
          for (const link of linksOf(node)) pairs.add(node.peerId + link.peerId)
        }
        expect(sum(nodes, (node) => linksOf(node).length) / nodes.length).toBeLessThan(2 * 3 + 0.5)
        await world.run(10 * seconds)
      }
      expect(pairs.size).toBeGreaterThan(2 * 24 * 3)
    }))

  it('merges islands that are each larger than the number of neighbours', () =>
    simulate(seed, {}, async (world) => {
      const nodes = startCluster(world, alike(16, { neighbours: 3 }))
      const [east, west] = [nodes.slice(0, 8), nodes.slice(8)]
      await world.run(10 * seconds)
      world.network.partition(east.map((node) => node.host))
      await world.run(10 * minutes)
      await write(world, east[1], standardRecords(world.chance, 20))
      await write(world, west[1], [...standardRecords(world.chance, 20, 10), { key: 'device/000000000', value: null }])
      for (const island of [east, west]) await converge(world, minutes, island)
      expect(east.some((a) => west.some((b) => isLinked(a, b)))).toBe(false)

      world.network.heal()
      await converge(world, 2 * minutes)
      expect(nodes[0].running.store.collection('default')).toMatchObject({ keys: 30, conflicts: 11 })
    }))

  it('never gives up redialling, and never dials in a hot loop', () =>
    simulate(seed, {}, async (world) => {
      const [hub, edge] = startCluster(world, [{}, { isUndialable: true }])
      await world.until('they link', minutes, () => isLinked(edge, hub))
      hub.crash()
      await world.run(24 * hours)
      expect(edge.host.dials).toBeLessThan((24 * hours) / (7.5 * seconds))
      hub.start()
      await world.until('they link again', 16 * seconds, () => isLinked(edge, hub))
    }))

  it.each(['notAMember', 'unsupportedProtocol', 'duplicateIdentity', 'full', 'backingOff'] as const)(
    'dials a peer that refuses it (%s) only every few minutes, and links once it is let in',
    (reason) =>
      simulate(seed, { hasTwins: true }, async (world) => {
        const [hub, edge] = startCluster(world, [{ discovery: false }, { isUndialable: true }])
        await world.until('they link', minutes, () => isLinked(edge, hub))
        await world.finish(hub.running.mesh.links.refuse(Reason[reason]), minutes)
        await world.run(10 * minutes)
        const before = edge.host.dials
        await world.run(hours)
        expect(refusalsOf(edge)).toEqual([Reason[reason]])
        expect(edge.host.dials - before).toBeLessThanOrEqual(24)
        hub.running.mesh.links.admit()
        await world.until('they link again', 5 * minutes + seconds, () => isLinked(edge, hub))
      }),
  )

  it('is back soon after a long pause of a peer that cannot dial it', () =>
    simulate(seed, {}, async (world) => {
      const [hub, edge] = startCluster(world, [{}, { isUndialable: true }])
      await world.until('they link', minutes, () => isLinked(edge, hub))
      await world.finish(hub.running.mesh.pause(), minutes)
      await world.run(hours)
      expect(refusalsOf(edge)).toEqual([Reason.paused])
      hub.running.mesh.start()
      await world.until('they link again', 16 * seconds, () => isLinked(edge, hub))
    }))

  it('notices a link that has died without closing, and replaces it', () =>
    simulate(seed, {}, async (world) => {
      const [a, b] = startCluster(world, alike(2))
      await world.run(minutes)
      const dead = [...linksOf(a), ...linksOf(b)]
      expect(dead).toHaveLength(2)
      for (const channel of a.running.endpoint.channels) channel.swallow()
      await write(world, a, standardRecords(world.chance, 1))
      await converge(world, defaultTuning.stallMs + defaultTuning.heartbeatMs + seconds)
      expect(dead.filter((link) => link.isOpen)).toEqual([])
    }))

  it('works with the founder gone, and finds a member that returns at another address', () =>
    simulate(seed, {}, async (world) => {
      const [founder, ...members] = alike(6, { neighbours: 2 }).map((spec) => world.addLoneNode(spec))
      for (const node of world.nodes) node.start()
      await world.finish(Promise.all(members.map((node) => node.join(founder))), minutes)
      await world.run(10 * seconds)
      founder.crash('power cut')
      await write(world, members[0], standardRecords(world.chance, 5))
      await converge(world, 5 * minutes, members)

      const [mover, other, ...rest] = members
      mover.crash()
      world.network.place(mover.host)
      await write(world, other, standardRecords(world.chance, 5, 5))
      mover.start()
      await converge(world, 5 * minutes, members)
      await world.run(5 * seconds)

      // From here on the mover dials nobody, so only its new card can lead to it.
      for (const node of rest) node.crash()
      mover.running.mesh.neighbours.stop()
      other.crash()
      await write(world, mover, standardRecords(world.chance, 5, 10))
      other.start()
      await converge(world, 2 * minutes, [mover, other])
      expect(other.running.mesh.links.to(mover.peerId)?.channel.address).toBe(mover.host.address)
    }))

  it("closes a revoked member's links, and tells nodes that were offline", () =>
    simulate(seed, {}, async (world) => {
      const [founder, revoked, online, offline] = startCluster(world, alike(4))
      await world.run(10 * seconds)
      expect(linksOf(revoked)).toHaveLength(3)
      offline.crash()
      const { membership, store, runtime } = founder.running
      new Admission(membership, store, runtime).revokeMember(revoked.peerId)
      await world.until('its links close', seconds, () => linksOf(revoked).length === 0 && !isLinked(online, revoked))
      await world.run(seconds)
      expect(revoked.running.membership.grant).toMatchObject({ access: undefined })

      founder.crash()
      await write(world, online, standardRecords(world.chance, 5))
      await write(world, revoked, standardRecords(world.chance, 5, 5))
      offline.start()
      await world.run(5 * minutes)
      expect(offline.running.membership.roster.isMember(revoked.peerId)).toBe(false)
      expect([online, offline, revoked].map((node) => node.stored().length)).toEqual([5, 5, 5])
      expect(linksOf(revoked)).toEqual([])
    }))

  it('tells a member that was offline of its own revocation', () =>
    simulate(seed, {}, async (world) => {
      const [founder, revoked, other] = startCluster(world, alike(3))
      await world.run(10 * seconds)
      revoked.crash()
      const { membership, store, runtime } = founder.running
      new Admission(membership, store, runtime).revokeMember(revoked.peerId)
      await write(world, other, standardRecords(world.chance, 5))
      await world.run(seconds)
      founder.crash()
      revoked.start()
      await world.run(minutes)
      expect(revoked.running.membership.grant).toMatchObject({ access: undefined })
      expect(revoked.stored()).toEqual([])
    }))

  it.each([
    ['fast', { delayMs: 10, bytesPerSecond: 10_000_000 }],
    ['slow', { delayMs: 2_000, bytesPerSecond: 2_000 }],
  ])('notices two running nodes with one identity on a %s line', (_, line) =>
    simulate(seed, { hasTwins: true }, async (world) => {
      const [hub, original] = startCluster(world, [{}, { line }])
      await world.run(2 * minutes)
      expect(isLinked(hub, original)).toBe(true)
      const copy = world.addTwin(original, { line })
      copy.start()
      const knows = (node: SimNode) => node.running.mesh.hasTwin || refusalsOf(node).includes(Reason.duplicateIdentity)
      await world.until('one of the two is told', 3 * minutes, () => knows(copy) || knows(original))
    }),
  )

  // The monitor fails any run in which a node is told that it is a copy.
  it.each(['killed', 'power cut'] as const)('does not take quick restarts for a copy (%s)', (how) =>
    simulate(seed, {}, async (world) => {
      const nodes = startCluster(world, alike(4))
      const restless = nodes[1]
      for (let restarts = 0; restarts < 20; restarts++) {
        await world.run(world.chance.scale(10, 5_000))
        restless.crash(how)
        if (restarts % 2 === 0) world.network.place(restless.host)
        restless.start()
      }
      await world.until('it is linked to all', 10 * seconds, () => linksOf(restless).length === 3)
      await world.run(minutes)
      expect(sum(nodes, (node) => Number(node.running.mesh.hasTwin))).toBe(0)
    }),
  )
})
