import { messageOf } from '../../src/model/errors.js'
import { Chance } from './chance.js'
import { checkIndexes, checkQuiet, checkRows, converge, rostersAgree } from './checks.js'
import { checkedSync, checkNothingSticks } from './claims.js'
import { collections } from './collections.js'
import { anyLine, faults } from './faults.js'
import type { NodeSpec, SimNode } from './node.js'
import { checkProgressUnderLoad, watchForStandstill } from './progress.js'
import { hours, minutes, seconds } from './timeline.js'
import { type Step, work } from './workload.js'
import { simulate, type World, type WorldOptions } from './world.js'

export interface Outcome {
  /** Equal for two runs only if they sent the same frames at the same times. */
  readonly fingerprint: number
  /** How often each kind of step, exchange and check happened. */
  readonly counts: Record<string, number>
}

/** With one neighbour each and few collections in common, the right two nodes meet only by rotation. */
const convergeWithinMs = 2 * hours
const joinRetryMs = 5 * seconds

interface Beginning extends WorldOptions {
  readonly endsUnderLoad: boolean
}

/** A seed's first choices, and the generator of the rest. */
export function beginningOf(seed: number): Beginning & { chance: Chance } {
  const chance = new Chance(`scenario ${seed}`)
  return {
    chance,
    idBits: chance.odds(0.15) ? chance.between(4, 12) : undefined,
    forcedMethod: chance.odds(0.4) ? chance.pick(['iblt', 'bloom', 'stream'] as const) : undefined,
    endsUnderLoad: chance.odds(0.05),
  }
}

/** One seed: a cluster forms, is used and abused, heals, and is checked. A failure names the command that replays it. */
export async function runSeed(seed: number, trace?: (line: string) => void): Promise<Outcome> {
  const { chance, ...drawn } = beginningOf(seed)
  const options = { ...drawn, trace }
  try {
    return await simulate(seed, options, async (world) => {
      world.monitor.note('', JSON.stringify(options))
      populate(world, chance)
      await abuse(world, chance)
      await healAndCheck(world, chance, drawn)
      world.monitor.count('versions written', world.model.size)
      return { fingerprint: world.monitor.fingerprint, counts: world.monitor.counts }
    })
  } catch (error) {
    const replay = `npm run sim -- --seed ${seed} --trace`
    throw new Error(`Seed ${seed}: ${messageOf(error)}\nReplay it with: ${replay}`, { cause: error })
  }
}

/** The founder is a writer of all collections that can be dialled, so a way to converge always exists. */
function populate(world: World, chance: Chance): void {
  const neighbours = chance.pick([1, 2, 2, 3, 8])
  const founder = world.addLoneNode({ neighbours, line: anyLine(chance) })
  founder.start()
  // Patterns need every member to speak protocol 2.
  const isFleet = chance.odds(0.4)
  for (let left = chance.pick([1, 2, 2, 3, 3, 4, 5]); left > 0; left--) {
    const some = chance.shuffled(collections)
    const role = chance.odds(0.25) ? 'reader' : 'writer'
    // Nothing but a setting links two readers.
    const fellow = role === 'reader' ? world.nodes.find((one) => one.role === role) : undefined
    const spec: NodeSpec = {
      neighbours,
      line: anyLine(chance),
      role,
      granted: chance.odds(0.2) ? some.slice(0, chance.between(1, 2)) : [],
      subscribe: chance.odds(0.2) ? [some[0], some[2]].slice(0, chance.between(1, 2)) : [],
      isUndialable: chance.odds(0.2),
      lacksCapabilities: !isFleet && chance.odds(0.15),
      ...(isFleet && role === 'writer' && chance.odds(0.7) && anyPatterns(some, chance)),
      peers: [chance.odds(0.15) ? founder.host.address : [], fellow?.host.address ?? []].flat(),
      downloadLimit: chance.odds(0.1) ? chance.scale(4_000, 100_000) : 0,
    }
    const node = world.addLoneNode(spec)
    world.monitor.note(node.name, `${node.peerId} ${JSON.stringify(spec)}`)
    node.start()
    world.timeline.after(chance.odds(0.8) ? 0 : chance.scale(100, 60_000), () => keepJoining(world, node))
  }
}

/** Whatever it subscribes to, it can write the first of these collections. */
function anyPatterns([first, second, third]: readonly string[], chance: Chance): NodeSpec {
  if (chance.odds(0.2)) return { admin: true }
  const some = (patterns: string[]) => patterns.filter(() => chance.odds(0.5))
  return {
    write: [first, ...some([second, 'many/0/*', 'own/{name}'])],
    read: some([second, third, chance.pick(['many/*', 'many/1/*', '*'])]),
  }
}

function keepJoining(world: World, node: SimNode, attempt?: { by: unknown }): void {
  if (node.isMember) return
  const [founder] = world.nodes
  if (node.process !== undefined && founder.process !== undefined && attempt?.by !== node.process) {
    const started = (attempt = { by: node.process as unknown })
    node.join(founder).catch((error: unknown) => {
      started.by = undefined
      world.monitor.judge(node.name, error)
    })
  }
  world.timeline.after(joinRetryMs, () => keepJoining(world, node, attempt))
}

/** Each seed leaves out some kinds of step, so that the others meet more often than in an even mix. */
async function abuse(world: World, chance: Chance): Promise<void> {
  const rare: Record<string, number> = {
    burst: 0.12,
    'large value': 0.1,
    'large edit': 0.1,
    baseline: 0.2,
    rollback: 0.3,
    'many collections': 0.3,
  }
  const steps: [string, Step][] = [
    ...Object.entries({ ...faults, ...work }).filter(([name]) => chance.odds(rare[name] ?? 0.6)),
    ...(chance.odds(0.3) ? ['edits', 'edits', 'edits'] : []).map((name): [string, Step] => [name, work[name]]),
    ...['write', 'write', 'write', 'batch', 'sync'].map((name): [string, Step] => [name, work[name]]),
  ]
  const longestGapMs = chance.pick([300, 3 * seconds, 20 * seconds, minutes])
  await world.run(chance.scale(1, 20 * seconds))
  for (const node of world.nodes) if (chance.odds(0.5)) faults.backup(node, world, chance)
  for (let left = chance.between(15, 60); left > 0; left--) {
    const [name, step] = chance.pick(steps)
    const node = chance.pick(world.nodes)
    if (step(node, world, chance) !== false) {
      world.monitor.note(node.name, `STEP ${name}`)
      world.monitor.count(name)
    }
    await world.run(chance.scale(1, longestGapMs) - 1)
  }
}

/** Healing ends the faults and nothing else: dead links stay open, wrong clocks stay wrong and slow lines slow. */
async function healAndCheck(world: World, chance: Chance, beginning: Beginning): Promise<void> {
  const { nodes } = world
  world.monitor.note('', 'HEALING')
  world.isHealing = true
  world.network.heal()
  for (const node of nodes) if (node.process !== undefined) node.process.endpoint.fuse = undefined
  // By then every stop, rollback and trickle has ended.
  await world.run(5 * seconds)
  watchForStandstill(world)
  await world.until('all are members', hours, () => nodes.every((node) => node.isMember && node.process !== undefined))
  await converge(world, convergeWithinMs)
  for (let waitedMs = 0; !rostersAgree(nodes); waitedMs += 10 * seconds) {
    if (waitedMs > convergeWithinMs) throw new Error('The rosters do not converge.')
    await world.run(10 * seconds)
  }
  world.monitor.note('', 'CONVERGED')
  await checkQuiet(world)
  checkNothingSticks(world)
  await world.finish(checkedSync(world, chance.pick(nodes.slice(1)), { address: nodes[0].host.address }), hours)
  checkRows(nodes)
  checkIndexes(nodes)
  if (beginning.endsUnderLoad) await checkProgressUnderLoad(world, chance)
}
