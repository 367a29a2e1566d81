import { messageOf } from '../../../src/model/errors.js'
import { tombstoneLifeOf } from '../../../src/model/retention.js'
import { Chance } from '../chance.js'
import { anyLine } from '../faults.js'
import { sum } from '../load.js'
import type { NodeSpec, SimNode } from '../node.js'
import type { Outcome } from '../scenario.js'
import { hours, minutes, seconds } from '../timeline.js'
import { simulate, type World } from '../world.js'
import { type Fact, Oracle } from './oracle.js'
import { collections, retain, type Scene, trouble, work } from './steps.js'

const rare: Record<string, number> = {
  burst: 0.1,
  'large value': 0.08,
  baseline: 0.2,
  damage: 0.25,
  rollback: 0.12,
  clone: 0.08,
}

/** One seed of a cluster that forgets. A failure names the command that replays it. */
export async function runForgettingSeed(seed: number, trace?: (line: string) => void): Promise<Outcome> {
  const chance = new Chance(`forgetting ${seed}`)
  const kinds = Object.keys(trouble).filter((name) => chance.odds(rare[name] ?? 0.5))
  const options = {
    trace,
    hasDamage: kinds.includes('damage'),
    forcedMethod: chance.odds(0.4) ? chance.pick(['iblt', 'bloom', 'stream'] as const) : undefined,
  }
  try {
    return await simulate(seed, options, async (world) => {
      const oracle = (world.oracle = new Oracle(world))
      const scene: Scene = { world, oracle, chance, backedUpAtMs: new Map(), damaged: new Map() }
      populate(scene)
      await abuse(scene, kinds)
      await heal(scene)
      await checkAllAgree(scene)
      await checkAllForget(scene)
      await checkQuiet(scene)
      return { fingerprint: world.monitor.fingerprint, counts: world.monitor.counts }
    })
  } catch (error) {
    const replay = `npm run sim -- --forgetting --seed ${seed} --trace`
    throw new Error(`Seed ${seed}: ${messageOf(error)}\nReplay it with: ${replay}`, { cause: error })
  }
}

function populate(scene: Scene): void {
  const { world, chance } = scene
  const neighbours = chance.pick([2, 3, 8])
  const specs = Array.from({ length: chance.pick([2, 3, 3, 4, 4, 5]) }, (_, i): NodeSpec => {
    const kind = i === 0 ? 'writer' : chance.pick(['writer', 'writer', 'writer', 'reader', 'sensor'])
    const role = kind === 'reader' ? 'reader' : 'writer'
    const sendOnly = kind === 'sensor' ? [chance.pick(['*', 'readings/*', 'readings/a'])] : []
    return { neighbours, line: anyLine(chance), role, sendOnly, isUndialable: i > 0 && chance.odds(0.25) }
  })
  for (const node of world.addCluster(specs)) {
    world.monitor.note(node.name, `${node.peerId} ${node.role} ${node.settings.sendOnly.join()}`)
    node.keepSentMs = chance.pick([0, 0, 20 * seconds])
    node.start()
  }
  if (chance.odds(0.85)) retain(scene, '*', { keepDeletesMs: chance.scale(1_000, 30_000) })
  if (chance.odds(0.35)) retain(scene, 'readings/a', { maxAgeMs: chance.scale(10_000, 120_000) })
}

async function abuse(scene: Scene, kinds: readonly string[]): Promise<void> {
  const { world, oracle, chance } = scene
  const longestGapMs = chance.pick([2 * seconds, 10 * seconds, minutes])
  await world.run(chance.scale(1, 10 * seconds))
  for (const node of world.nodes) if (chance.odds(0.5)) trouble.backup(node, scene)
  for (let left = chance.between(25, 70); left > 0; left--) {
    const name = chance.pick(kinds.length > 0 && chance.odds(0.45) ? kinds : Object.keys(work))
    const node = chance.pick(world.nodes)
    world.monitor.note(node.name, `STEP ${name}`)
    if ((trouble[name] ?? work[name])(node, scene) !== false) world.monitor.count(name)
    await world.run(chance.scale(1, longestGapMs) - 1)
    const judged = chance.pick(world.nodes)
    if (judged.process !== undefined) oracle.checkSeen(judged, scene.damaged.get(judged) ?? new Set())
  }
}

async function heal(scene: Scene): Promise<void> {
  const { world } = scene
  world.monitor.note('', 'HEALING')
  world.isHealing = true
  world.network.heal()
  for (const node of world.nodes) if (node.process !== undefined) node.process.endpoint.fuse = undefined
  await world.run(5 * seconds)
  await world.until('all run', hours, () => world.nodes.every((node) => node.process !== undefined))
  for (const node of scene.damaged.keys()) {
    for (const name of collections) await world.finish(node.running.store.mend(name), minutes)
  }
}

function holders({ world, oracle }: Scene, collection: string): SimNode[] {
  return world.nodes.filter((node) => !oracle.isOutbox(node, collection))
}

/** By the founder's roster, which a restore may have set back. */
function isWriter({ nodes }: World, node: SimNode): boolean {
  return !nodes[0].running.membership.roster.rightsOf(node.peerId).write.isEmpty
}

async function untilNoFault(world: World, withinMs: number, fault: () => string | undefined): Promise<void> {
  for (let waitedMs = 0, found = fault(); found !== undefined; found = fault()) {
    if (waitedMs > withinMs) throw new Error(`After ${withinMs / minutes} minutes, ${found}.`)
    const stepMs = Math.max(2 * seconds, waitedMs / 4)
    await world.run(stepMs)
    waitedMs += stepMs
  }
}

/** Every live write that a writer has reaches all, and what any writer has seen deleted leaves them. */
async function checkAllAgree(scene: Scene): Promise<void> {
  const { world, oracle } = scene
  const [founder] = world.nodes
  await untilNoFault(world, 2 * hours, () => {
    const held = new Map(world.nodes.map((node) => [node, oracle.heldBy(node)]))
    const writers = world.nodes.filter((node) => isWriter(world, node))
    for (const name of collections) {
      const whole = holders(scene, name)
      const isHere = (fact: Fact) => fact.collection === name && !fact.isDelete
      const owed = writers
        .flatMap((node) => [...(held.get(node) ?? [])])
        .filter((one) => isHere(one) && !oracle.isDead(one))
      const deleted = writers.flatMap((node) => (whole.includes(node) ? [...oracle.buriedAt(node)] : [])).filter(isHere)
      for (const node of whole) {
        const lacked = owed.find((fact) => !held.get(node)?.has(fact) && !oracle.isExcused(fact))
        const kept = deleted.find((fact) => held.get(node)?.has(fact))
        if (lacked ?? kept) return `${node.name} ${lacked ? `lacks ${lacked.label}` : `still holds ${kept?.label}`}`
        const digestOf = ({ running }: SimNode) => running.store.collection(name).digest
        if (writers.includes(node) && digestOf(node) !== digestOf(founder)) return `${node.name} differs in ${name}`
      }
    }
    return writers
      .find(({ running }) => running.store.deliveries.total > 0 && writers.length > 1 && running !== founder.process)
      ?.name.concat(' has undelivered writes')
  })
  for (const node of world.nodes) oracle.checkSeen(node, new Set())
  world.monitor.note('', 'CONVERGED')
}

/** Nothing sticks. Only after a store has lost part of its past may that take an admin. */
async function checkAllForget(scene: Scene): Promise<void> {
  const { world, oracle } = scene
  const { store, membership } = world.nodes[0].running
  const mayStick = ['restore', 'rollback', 'clone', 'damage', 'new rights', 'send-only on or off', 'baseline']
  if (mayStick.some((name) => world.monitor.counts[name] > 0)) {
    for (const name of collections) {
      oracle.closed.add(name)
      const { ledger } = store.history.bookOf(store.collection(name))
      if (await world.finish(store.forgetter.closeWriters(name, [...ledger.entries.keys()]), minutes))
        world.monitor.count('closings that changed something')
    }
  }
  await untilNoFault(world, hours, () => {
    for (const node of world.nodes.filter((one) => isWriter(world, one))) {
      for (const fact of oracle.heldBy(node)) {
        const retention = membership.roster.retention.of(fact.collection)
        const lifeMs = fact.isDelete ? tombstoneLifeOf(retention) : Math.min(fact.ttlMs, retention.maxAgeMs)
        if (lifeMs < Infinity || oracle.isOutbox(node, fact.collection))
          return `${node.name} has not forgotten ${fact.label}`
      }
    }
    return undefined
  })
}

/** With nothing left to forget, links carry heartbeats and little else. */
async function checkQuiet({ world }: Scene): Promise<void> {
  const { nodes, monitor } = world
  const tally = () => ({
    bytes: sum(nodes, (node) => node.host.sentBytes),
    exchanges: monitor.counts.exchanges ?? 0,
    linkEnds: monitor.counts['handshake ends'] ?? 0,
  })
  await world.run(4 * minutes)
  const before = tally()
  await world.run(2 * minutes)
  const after = tally()
  const [exchanges, linkEnds] = [after.exchanges - before.exchanges, after.linkEnds - before.linkEnds]
  const links = sum(nodes, (node) => node.running.mesh.links.all().length) / 2
  if (exchanges > 4 * linkEnds + 1)
    throw new Error(`An idle cluster ran ${exchanges} exchanges, with ${linkEnds / 2} new links.`)
  if (linkEnds === 0 && after.bytes - before.bytes > 2 * 600 * links + 2000)
    throw new Error(`An idle cluster sent ${after.bytes - before.bytes} bytes over ${links} links.`)
}
