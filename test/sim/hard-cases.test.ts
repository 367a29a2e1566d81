import { expect, it } from 'vitest'
import { limits } from '../../src/model/limits.js'
import { checkIndexes, checkQuiet, checkRows, converge } from './checks.js'
import { checkedSync } from './claims.js'
import { alike, standardRecords, startCluster, write } from './load.js'
import { hours, minutes, seconds } from './timeline.js'
import { simulate } from './world.js'

// In all of these the monitor fails the run if a node logs an error, or blames its peer.

it('ends a sync that is cancelled at any moment with the reason of its caller', () =>
  simulate(1, {}, async (world) => {
    const [hub, edge] = world.addCluster(alike(2))
    for (const node of [hub, edge]) node.start({ keepsLinks: false })
    await write(world, hub, standardRecords(world.chance, 10))
    for (let afterMs = 0; afterMs < 220; afterMs += 10) {
      const [cancel, reason] = [new AbortController(), new Error('cancelled')]
      world.timeline.after(afterMs, () => cancel.abort(reason))
      const sync = checkedSync(world, edge, { address: hub.host.address, signal: cancel.signal })
      await expect(world.finish(sync, afterMs + 1)).rejects.toBe(reason)
      await world.run(seconds)
    }
    expect(world.monitor.counts['link ends']).toBeGreaterThan(0)
  }))

it('goes on with a sync whose peer restarts', () =>
  simulate(1, {}, async (world) => {
    const [hub, edge] = world.addCluster([{}, { line: { delayMs: 10, bytesPerSecond: 10_000 } }])
    for (const node of [hub, edge]) node.start({ keepsLinks: false })
    await write(world, hub, standardRecords(world.chance, 1_000))
    world.timeline.after(4_000, () => hub.crash())
    world.timeline.after(4_600, () => hub.start({ keepsLinks: false }))
    await world.finish(checkedSync(world, edge, { address: hub.host.address }), minutes)
    checkRows([hub, edge])
    expect(world.monitor.counts['link ends']).toBe(4)
  }))

it('gives up on a sync whose line never lasts for one piece of a large value', () =>
  simulate(1, {}, async (world) => {
    const [hub, edge] = world.addCluster([{}, { line: { delayMs: 10, bytesPerSecond: 2_000 } }])
    for (const node of [hub, edge]) node.start({ keepsLinks: false })
    await write(world, hub, [{ key: 'firmware', value: world.chance.bytes(2 * limits.pieceBytes) }])
    edge.running.mesh.links.opened.listen((link) => world.timeline.after(30 * seconds, () => link.channel.close()))
    const sync = checkedSync(world, edge, { address: hub.host.address })
    await expect(world.finish(sync, hours)).rejects.toMatchObject({ code: 'UNREACHABLE' })
  }))

it('does not blame a peer for ids that collide in several collections at once', () =>
  simulate(1, { idBits: 4, forcedMethod: 'iblt' }, async (world) => {
    const nodes = world.addCluster(alike(2))
    for (const node of nodes) {
      node.start({ keepsLinks: false })
      for (let i = 0; i < 5; i++) await write(world, node, standardRecords(world.chance, 40), `collection-${i}`)
    }
    for (const node of nodes) node.running.mesh.start()
    await converge(world, 2 * minutes)
    expect(world.monitor.counts.collisions).toBeGreaterThanOrEqual(5)
  }))

it("keeps the sketch exact when a collection's first writes share a commit", () =>
  simulate(1, {}, async (world) => {
    const [node] = startCluster(world, alike(1))
    const writes = [0, 1, 2].map((first) => node.write('new', standardRecords(world.chance, 2, first)))
    await world.finish(Promise.all(writes), seconds)
    checkIndexes([node])
  }))

it('goes quiet with a reader that is ahead in several collections whose ids collide', () =>
  simulate(1, { idBits: 2, forcedMethod: 'iblt' }, async (world) => {
    const [writer] = startCluster(world, [{}, { role: 'reader' }])
    for (const name of ['a', 'b']) await write(world, writer, standardRecords(world.chance, 20), name)
    writer.backUp()
    for (const name of ['a', 'b']) await write(world, writer, standardRecords(world.chance, 3, 20), name)
    await converge(world, minutes)
    writer.restore()
    writer.start()
    await checkQuiet(world)
  }))

it('writes nothing to disk for dialling a member at the address on its card', () =>
  simulate(1, {}, async (world) => {
    const [dialler, mover] = startCluster(world, alike(2))
    dialler.running.mesh.book.remember(mover.peerId, '/dns4/forwarded.invalid/tcp/1')
    await world.run(minutes)
    mover.crash()
    mover.start({ keepsLinks: false })
    const before = dialler.disk.rowsChanged
    await checkQuiet(world)
    expect(dialler.running.mesh.links.all()).toHaveLength(1)
    // The one row tells that the first link was lost.
    expect(dialler.disk.rowsChanged).toBe(before + 1)
    expect(dialler.running.store.sightings.load().has(mover.peerId)).toBe(true)
    expect(dialler.running.store.meta.get(`address/${mover.peerId}`)).toBe('/dns4/forwarded.invalid/tcp/1')
  }))

it('takes no more links than the limit, and lets the next member in when one leaves', () =>
  simulate(1, {}, async (world) => {
    const [hub] = startCluster(world, [{ discovery: false, maxLinks: 12 }, ...alike(13, { role: 'reader' })])
    const { links } = hub.running.mesh
    await world.run(20 * seconds)
    expect(links.all()).toHaveLength(12)
    const [leftOut] = world.nodes.filter((node) => node !== hub && links.to(node.peerId) === undefined)
    world.nodes.find((node) => links.to(node.peerId) !== undefined)?.crash()
    await world.until('it gets the place', 16 * seconds, () => links.to(leftOut.peerId) !== undefined)
  }))
