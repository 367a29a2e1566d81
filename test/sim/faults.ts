import type { Chance } from './chance.js'
import { collections } from './collections.js'
import type { Line } from './network.js'
import type { SimNode } from './node.js'
import { hours } from './timeline.js'
import { rewriteHotKeys, type Step, work } from './workload.js'
import type { World } from './world.js'

const years = 365 * 24 * hours

export function anyLine(chance: Chance): Line {
  return { delayMs: chance.scale(1, 400), bytesPerSecond: chance.scale(2_000, 20_000_000) }
}

/** Starts a node that is down, unless something else has by then. It may write before it has heard from anyone. */
function restartLater(node: SimNode, world: World, chance: Chance): void {
  world.timeline.after(chance.scale(1, 60_000), () => {
    if (node.process !== undefined) return
    node.start()
    if (!world.isHealing && chance.odds(0.5)) work.batch(node, world, chance)
  })
}

function anyEnd(chance: Chance): 'killed' | 'power cut' {
  return chance.odds(0.5) ? 'killed' : 'power cut'
}

function withChannel(action: 'cut' | 'swallow'): Step {
  return (node, _, chance) => {
    const channels = [...(node.process?.endpoint.channels ?? [])]
    if (channels.length > 0) chance.pick(channels)[action]()
    return channels.length > 0
  }
}

export const faults: Record<string, Step> = {
  'cut link': withChannel('cut'),
  'silent link': withChannel('swallow'),

  'cut at a frame'(node, _, chance) {
    const endpoint = node.process?.endpoint
    if (endpoint === undefined) return false
    endpoint.fuse = { frames: chance.scale(1, 40), blow: () => [...endpoint.channels].forEach((one) => one.cut()) }
    return true
  },

  partition(_, { network, nodes }, chance) {
    network.partition(nodes.filter(() => chance.odds(0.5)).map((node) => node.host))
  },

  'end of partition': (_, { network }) => network.heal(),

  'new line'(node, _, chance) {
    node.host.line = anyLine(chance)
  },

  crash(node, world, chance) {
    if (node.process === undefined) return false
    node.crash(anyEnd(chance))
    restartLater(node, world, chance)
    return true
  },

  'crash at a frame'(node, world, chance) {
    if (node.process === undefined) return false
    const blow = (): void => {
      node.crash(anyEnd(chance))
      restartLater(node, world, chance)
    }
    node.process.endpoint.fuse = { frames: chance.scale(1, 40), blow }
    return true
  },

  stop(node, world, chance) {
    if (node.process === undefined) return false
    void node.stop().then(() => restartLater(node, world, chance))
    return true
  },

  pause(node, _, chance) {
    if (node.process === undefined) return false
    const { mesh, runtime } = node.process
    void mesh.pause().then(() => runtime.after(chance.scale(1, 30_000), () => mesh.start()))
    return true
  },

  // The founder stays where it is: two nodes that both move while apart have no way to find each other.
  move(node, world, chance) {
    if (node === world.nodes[0]) return false
    node.crash(anyEnd(chance))
    world.network.place(node.host)
    restartLater(node, world, chance)
    return true
  },

  'wrong clock'(node, _, chance) {
    const jumpedBack = node.wallClockErrorMs - chance.scale(1, 100 * hours)
    node.wallClockErrorMs = chance.pick([0, jumpedBack, -60 * years, chance.between(-20, 50) * years])
  },

  backup(node) {
    if (node.isMember) node.backUp()
    return node.isMember
  },

  restore(node, world, chance) {
    if (!node.hasBackup) return false
    node.restore()
    restartLater(node, world, chance)
    return true
  },

  /** A restore at its most dangerous: the node writes keys again that it has forgotten writing, and peers have not. */
  rollback(node, world, chance) {
    const writable = collections.filter((name) => node.writes(name))
    if (!node.isMember || node.process === undefined || writable.length === 0) return false
    const collection = chance.pick(writable)
    node.backUp()
    rewriteHotKeys(node, world, chance, collection)
    world.timeline.after(chance.scale(10, 4_000), () => {
      node.restore()
      node.start()
      rewriteHotKeys(node, world, chance, collection)
    })
    return true
  },
}
