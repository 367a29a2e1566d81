import { setImmediate } from 'node:timers/promises'
import { foundCluster, saveIdentity } from '../../src/membership/membership.js'
import { blankGrant, signCard, signGrant } from '../../src/membership/notices.js'
import { reserveWriterIds } from '../../src/store/commit/writer.js'
import { isListed } from '../../src/membership/rights.js'
import { Meta } from '../../src/store/sqlite/meta.js'
import { initStore } from '../../src/store/store.js'
import type { Method } from '../../src/sync/wire/report.js'
import { Chance } from './chance.js'
import { keyNumber, SharedNotices } from './keyring.js'
import { Model } from './model.js'
import { Monitor, type MonitorOptions } from './monitor.js'
import { Network } from './network.js'
import { type NodeSpec, release, SimNode } from './node.js'
import { Timeline } from './timeline.js'

export interface WorldOptions extends MonitorOptions {
  readonly forcedMethod?: Method | undefined
}

/** The nodes of one run, their network and their time. */
export class World {
  readonly options: WorldOptions
  readonly chance: Chance
  readonly timeline = new Timeline()
  readonly network: Network
  readonly monitor: Monitor
  readonly model = new Model()
  readonly notices = new SharedNotices()
  /** The first is the founder. */
  readonly nodes: SimNode[] = []
  /** Rises whenever what some node should hold may have changed. */
  revision = 0
  /** The faults and the writes are over. */
  isHealing = false
  /** Judges the nodes in place of `model`, in a run where they forget. */
  oracle: { watch(node: SimNode): void } | undefined
  private readonly firstKey: number

  constructor(seed: number, options: WorldOptions) {
    this.options = options
    this.chance = new Chance(seed)
    this.network = new Network(this.timeline, this.chance.fork())
    this.monitor = new Monitor(this.network, options)
    this.firstKey = this.chance.between(0, 15)
  }

  /** A new node that founds a cluster of its own, as every new folder does. It is not started. */
  addLoneNode(spec: NodeSpec = {}): SimNode {
    const node = this.addMachine(spec)
    node.isMember = this.nodes.length === 1
    foundCluster(node.disk.db, node.identity, node.root, node.newRuntime(), node.name)
    return node
  }

  /** Members that have all joined and know of each other already. They are not started. */
  addCluster(specs: readonly NodeSpec[]): SimNode[] {
    const nodes = specs.map((spec) => this.addMachine(spec))
    const [{ root }] = nodes
    const secret = this.chance.bytes(32)
    const term = Number(nodes.some(({ access }) => !isListed(access)))
    const grants = nodes.map(({ identity, name, access, admin }, i) => {
      const content = { access, admin: admin || i === 0, names: [{ name, rank: 0 }], serial: 1, term, protocol: 2 }
      return signGrant(root, root.publicKey, identity.publicKey, { ...blankGrant, ...content })
    })
    const cards = nodes.map((node) => {
      const { identity, host, disk, settings } = node
      const writers = node.role === 'reader' ? [] : reserveWriterIds(new Meta(disk.db), disk.binding, node.newRuntime())
      const told = { addresses: host.addresses, subscriptions: settings.subscribe, relay: settings.relay }
      return signCard(identity, root.publicKey, 1, { ...told, protocol: 2, release, writers })
    })
    this.notices.preload([...grants, ...cards], root.publicKey)
    for (const node of nodes) {
      const meta = new Meta(node.disk.db)
      initStore(meta, secret, node.newRuntime())
      saveIdentity(meta, node.identity.publicKey, root.publicKey)
      this.notices.saveReferences(node.disk.db)
      node.isMember = true
    }
    return nodes
  }

  /** Another machine with the keys and cluster of a member that `addCluster` made. */
  addTwin(original: SimNode, spec: NodeSpec = {}): SimNode {
    const twin = new SimNode(this, `${original.name}'`, original, spec)
    const meta = new Meta(twin.disk.db)
    for (const name of ['secret', 'epoch', 'identity']) meta.set(name, new Meta(original.disk.db).get(name))
    this.notices.saveReferences(twin.disk.db)
    this.nodes.push(twin)
    return twin
  }

  /** Lets time pass, until `isDone` if that comes first. Throws as soon as anything has gone wrong. */
  async run(forMs: number, isDone: () => boolean = () => false): Promise<boolean> {
    const wasDone = await this.timeline.run(forMs, () => this.monitor.violation !== undefined || isDone())
    if (this.monitor.violation !== undefined) throw this.monitor.violation
    return wasDone
  }

  /** Returns the time that it took. */
  async until(what: string, withinMs: number, isDone: () => boolean): Promise<number> {
    const startedMs = this.timeline.nowMs
    if (!(await this.run(withinMs, isDone))) throw new Error(`Not within ${withinMs / 1000} seconds: ${what}.`)
    return this.timeline.nowMs - startedMs
  }

  /** Lets time pass until `work` settles. */
  async finish<T>(work: Promise<T>, withinMs: number): Promise<T> {
    let isSettled = false
    const settle = (): boolean => (isSettled = true)
    work.then(settle, settle)
    await this.until('the call returns', withinMs, () => isSettled)
    return work
  }

  private addMachine(spec: NodeSpec): SimNode {
    const number = this.firstKey + this.nodes.length
    const keys = { identity: keyNumber(2 * number), root: keyNumber(2 * number + 1) }
    const node = new SimNode(this, `n${this.nodes.length}`, keys, spec)
    this.nodes.push(node)
    return node
  }
}

/** Runs a story in a world of its own. A rejection that nobody handles fails it, so only one may run at a time. */
export async function simulate<T>(
  seed: number,
  options: WorldOptions,
  story: (world: World) => Promise<T>,
): Promise<T> {
  const world = new World(seed, options)
  const onRejection = (error: unknown): void => world.monitor.fail(error)
  process.on('unhandledRejection', onRejection)
  try {
    const result = await story(world)
    await setImmediate()
    if (world.monitor.violation !== undefined) throw world.monitor.violation
    return result
  } finally {
    for (const node of world.nodes) node.crash()
    await setImmediate()
    process.off('unhandledRejection', onRejection)
    for (const node of world.nodes) node.disk.discard()
  }
}
