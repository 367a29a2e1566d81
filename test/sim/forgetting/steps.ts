import { Authority } from '../../../src/membership/authority.js'
import { hasCode } from '../../../src/model/errors.js'
import { limits } from '../../../src/model/limits.js'
import type { Retention } from '../../../src/model/retention.js'
import { importing, type Write, writing } from '../../../src/store/commit/proposals.js'
import type { Chance } from '../chance.js'
import { faults } from '../faults.js'
import type { SimNode } from '../node.js'
import { hours, minutes, seconds } from '../timeline.js'
import { edited } from '../workload.js'
import type { World } from '../world.js'
import type { Oracle } from './oracle.js'

export const collections = ['default', 'readings/a']
const years = 365 * 24 * hours

export interface Scene {
  readonly world: World
  readonly oracle: Oracle
  readonly chance: Chance
  readonly backedUpAtMs: Map<SimNode, number>
  /** By node: the collections with a damaged row that it may not have found yet. */
  readonly damaged: Map<SimNode, Set<string>>
}

type Step = (node: SimNode, scene: Scene) => boolean | void

export function retain(
  { world, oracle }: Pick<Scene, 'world' | 'oracle'>,
  pattern: string,
  periods: Partial<Retention>,
): void {
  const { membership, runtime } = world.nodes[0].running
  for (const name of collections.filter((one) => pattern === '*' || one === pattern)) {
    const ms = Math.min(periods.maxAgeMs ?? Infinity, oracle.maxAges.get(name) ?? Infinity)
    if (ms < Infinity) oracle.maxAges.set(name, ms)
  }
  new Authority(membership, runtime).retain(pattern, periods, false)
}

function tolerating(world: World, node: SimNode, work: Promise<unknown>): true {
  work.catch((error: unknown) => hasCode(error, 'CLOSED') || world.monitor.judge(node.name, error))
  return true
}

function writes(writesOf: (chance: Chance) => Write[]): Step {
  return (node, { world, chance }) => {
    const collection = chance.pick(collections)
    if (node.process === undefined || !node.process.membership.rights.write.covers(collection)) return false
    const list = writesOf(chance)
    return tolerating(
      world,
      node,
      node.process.store.commit(collection, () => writing(list)),
    )
  }
}

const anyKey = (chance: Chance) => `key/${chance.scale(1, 30)}`
const anyValue = (chance: Chance) => chance.bytes(chance.scale(1, 60))
const anyWrite = (chance: Chance, key = anyKey(chance)): Write => ({
  key,
  value: chance.odds(0.4) ? null : anyValue(chance),
})
const write = writes((chance) => [anyWrite(chance)])

function restartAfter(node: SimNode, scene: Scene, delayMs: number): true {
  scene.world.timeline.after(delayMs, () => {
    if (node.process !== undefined) return
    node.start()
    if (!scene.world.isHealing && scene.chance.odds(0.5)) work.batch(node, scene)
  })
  return true
}

/** Every seed has these. */
export const work: Record<string, Step> = {
  write,
  delete: writes((chance) => [{ key: anyKey(chance), value: null }]),
  'new key': writes((chance) => [{ key: `new/${chance.between(0, 1e9)}`, value: anyValue(chance) }]),
  batch: writes((chance) => Array.from({ length: chance.scale(2, 30) }, (_, i) => anyWrite(chance, `key/${i}`))),
  trickle(node, scene) {
    const gapMs = scene.chance.scale(1, 1500)
    for (let i = scene.chance.between(3, 12); i > 0; i--)
      scene.world.timeline.after(i * gapMs, () => scene.world.isHealing || write(node, scene))
  },
  sync: (node, { world }) => node.process !== undefined && tolerating(world, node, node.process.mesh.sync({})),
}

const ofNetwork = ['cut link', 'silent link', 'cut at a frame', 'partition', 'end of partition', 'new line', 'pause']

/** Each seed has some of these. */
export const trouble: Record<string, Step> = {
  ...Object.fromEntries(
    ofNetwork.map((name): [string, Step] => [name, (node, { world, chance }) => faults[name](node, world, chance)]),
  ),
  lifetime: writes((chance) => [{ key: anyKey(chance), value: anyValue(chance), ttlMs: chance.scale(500, 200_000) }]),
  edits(node, { world, chance }) {
    const collection = chance.pick(collections)
    if (!node.process?.membership.rights.write.covers(collection) || world.options.hasDamage) return false
    const list = edited(node, collection, chance, 600).map((one) => ({
      ...one,
      ttlMs: chance.pick([undefined, 60_000]),
    }))
    return tolerating(
      world,
      node,
      node.process.store.commit(collection, () => writing(list)),
    )
  },
  burst: writes((chance) => Array.from({ length: 300 }, (_, i) => anyWrite(chance, `key/${i}`))),
  'large value': writes((chance) => [
    { key: anyKey(chance), value: chance.bytes(limits.pieceBytes + 1), ttlMs: chance.pick([undefined, 30_000]) },
  ]),

  baseline(node, { world, chance }) {
    const collection = chance.pick(collections)
    if (node.process === undefined || !node.process.membership.rights.write.covers(collection)) return false
    const entries = Array.from({ length: 8 }, (_, i) => ({ key: `key/${4 * i}`, value: Buffer.from('file') }))
    return tolerating(
      world,
      node,
      node.process.store.commit(collection, () => importing(entries, true)),
    )
  },

  policy(_, scene) {
    const { world, chance } = scene
    if (world.nodes[0].process === undefined) return false
    const period = chance.odds(0.15) ? Infinity : chance.scale(1_000, 120_000)
    retain(
      scene,
      chance.pick(['*', ...collections]),
      chance.odds(0.6) ? { keepDeletesMs: period } : { maxAgeMs: 3 * period },
    )
    return true
  },

  'new rights'(node, { world }) {
    const [founder] = world.nodes
    if (node === founder || founder.process === undefined) return false
    node.setAccess({ role: node.role === 'reader' ? 'writer' : 'reader', collections: [] })
    new Authority(founder.process.membership, founder.process.runtime).grant(
      node.peerId,
      { access: node.access },
      false,
    )
    return true
  },

  'send-only on or off'(node, scene) {
    if (node === scene.world.nodes[0]) return false
    node.crash()
    node.settings = { ...node.settings, sendOnly: node.settings.sendOnly.length > 0 ? [] : ['readings/*'] }
    scene.oracle.forgive(node, 'readings/a')
    return restartAfter(node, scene, scene.chance.scale(1, 10_000))
  },

  crash(node, scene) {
    node.crash(scene.chance.pick(['killed', 'power cut']))
    return restartAfter(node, scene, scene.chance.scale(1, 20_000))
  },

  'crash at a frame'(node, scene) {
    if (node.process === undefined) return false
    node.process.endpoint.fuse = { frames: scene.chance.scale(1, 30), blow: () => trouble.crash(node, scene) }
    return true
  },

  'long sleep'(node, scene) {
    if (node.process === undefined) return false
    void node.stop().then(() => restartAfter(node, scene, scene.chance.scale(30 * seconds, 5 * minutes)))
    return true
  },

  // No two clocks are wrong in the same way, since two that agree are believed.
  'wrong clock'(node, { world, chance }) {
    const slightly = node === world.nodes[1] ? chance.between(-minutes, minutes) : 0
    node.wallClockErrorMs = chance.pick([0, slightly, -60 * years, chance.between(hours, 20 * years)])
  },

  'wrong clock at boot'(node, scene) {
    trouble.crash(node, scene)
    trouble['wrong clock'](node, scene)
  },

  backup(node, { world, backedUpAtMs }) {
    node.disk.backUp()
    backedUpAtMs.set(node, world.timeline.nowMs)
  },

  restore: (node, scene) => goBack(node, scene, () => node.disk.restore(node.newRuntime()), false),
  rollback: (node, scene) => goBack(node, scene, () => node.disk.rollBack(false), true),
  /** Two machines from one image, which take turns. */
  clone: (node, scene) => goBack(node, scene, () => node.disk.rollBack(true), true),

  damage(node, { world, chance, damaged }) {
    const { db } = node.disk
    const sql =
      'SELECT json_group_array(json_array(seq, CAST(name AS TEXT))) FROM versions JOIN collections c ON c.id = collection'
    const rows = db.json<[number, string][]>(sql)
    if (rows.length === 0) return false
    const [row, name] = chance.pick(rows)
    db.run(`UPDATE versions SET body = CAST(x'00112233' || substr(body, 5) AS BLOB) WHERE seq = ?`, row)
    damaged.set(node, new Set([...(damaged.get(node) ?? []), name]))
    if (node.process !== undefined && chance.odds(0.7)) tolerating(world, node, node.process.store.mend(name))
    return true
  },
}

function goBack(node: SimNode, scene: Scene, change: () => void, keepsBinding: boolean): boolean {
  const sinceMs = scene.backedUpAtMs.get(node)
  if (sinceMs === undefined) return false
  node.crash()
  change()
  scene.oracle.forgive(node)
  if (keepsBinding) scene.oracle.noteFork(node, sinceMs)
  return restartAfter(node, scene, scene.chance.scale(1, 60_000))
}
