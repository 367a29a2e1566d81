import { expect, it } from 'vitest'
import { membersOf } from '../../src/node/status/members.js'
import { device } from './fleet.js'
import { alike, startCluster } from './load.js'
import { minutes, seconds } from './timeline.js'
import { simulate } from './world.js'

function missingAt({ peerId: self, settings, running: { store, membership, mesh } }) {
  const source = { store, self, roster: membership.roster, founder: membership.root !== undefined }
  const view = {
    ...source,
    settings: { ...settings, missingAfter: 0 },
    sightings: mesh.sightings,
    networking: { mesh },
  }
  return membersOf(view, {}).flatMap(({ missing, name }) => (missing ? name : []))
}

it('misses nobody in a large mesh whose nodes have restarted and chosen other neighbours', () =>
  simulate(1, {}, async (world) => {
    const nodes = startCluster(world, alike(12, { neighbours: 2 }))
    await world.run(minutes)
    for (const node of nodes) {
      await world.finish(node.stop(), seconds)
      node.start()
      await world.run(20 * seconds)
    }
    await world.run(minutes)
    expect(nodes.flatMap(missingAt)).toEqual([])
  }))

it('misses the devices that have stopped or never come, whether or not they listen, and not the founder', () =>
  simulate(1, {}, async (world) => {
    const nodes = world.addCluster([
      {},
      { admin: true },
      device,
      { ...device, onlyDials: false },
      device,
      ...alike(10, device),
    ])
    const [founder, hub, dialling, listening, absent] = nodes
    for (const node of nodes) if (node !== absent) node.start()
    await world.run(minutes)
    expect(missingAt(hub)).toEqual([absent.name])
    for (const node of [founder, dialling, listening]) await world.finish(node.stop(), seconds)
    await world.run(seconds)
    expect(new Set(missingAt(hub))).toEqual(new Set([dialling.name, listening.name, absent.name]))
  }))
