// A model that never forgets, and knows the true time. It reads no clock or vector, except to judge what `seen` claims.
import type { Clock } from '../../../src/model/clock.js'
import { ttlIn } from '../../../src/model/extensions.js'
import { Scope } from '../../../src/model/scope.js'
import type { Commit } from '../../../src/store/store.js'
import { Meta } from '../../../src/store/sqlite/meta.js'
import { loadCollections } from '../../../src/store/tables/catalog.js'
import { afterAllKeys, type Stored, VersionTable } from '../../../src/store/tables/version-table.js'
import type { SimNode } from '../node.js'
import type { World } from '../world.js'

export interface Fact {
  readonly label: string
  readonly collection: string
  readonly key: string
  readonly slot: string
  readonly clock: Clock
  readonly node: SimNode
  readonly atMs: number
  readonly ttlMs: number
  readonly isDelete: boolean
  readonly isBaseline: boolean
  /** What it replaced, directly or through others. */
  readonly replaced: ReadonlySet<Fact>
  /** Some later write was made by a node that had seen it. */
  isOverridden: boolean
  /** Its store has two histories. That is noticed only where they meet, so no more is promised than a place in `dropped`. */
  isForked: boolean
}

/** What one node has been through, since it last lost its memory. */
interface Memory {
  readonly everHeld: Set<Fact>
  /** What it has seen go. None of it may come back. */
  buried: Set<Fact>
}

/** The steady clock lets differences of two seconds pass, at each end of a pause. */
const slackMs = 4_500

export class Oracle {
  readonly facts = new Map<string, Fact>()
  /** The shortest `max_age` that each collection has had. */
  readonly maxAges = new Map<string, number>()
  /** The collections in which an admin has declared writers closed. */
  readonly closed = new Set<string>()
  private readonly world: World
  private readonly memories = new Map<SimNode, Memory>()
  private readonly bySlot = new Map<string, Fact[]>()
  /** By collection: how many loads of baselines there have been. */
  private readonly baselineLoads = new Map<string, number>()
  private readonly forked = new Set<SimNode>()

  constructor(world: World) {
    this.world = world
  }

  watch(node: SimNode): void {
    const { store } = node.running
    const guard = (check: () => void) => node.process?.store === store && this.world.monitor.guard(check)
    store.committed.listen((commit) => guard(() => this.judgeCommit(node, commit)))
    store.revised.listen((commit) => guard(() => this.judgeRevision(node, commit)))
    store.rebuilt.listen((name) => this.forgive(node, name))
  }

  /** The node has lost its ledgers, or part of its past, so it may be sent again what it had seen go. */
  forgive(node: SimNode, collection?: string): void {
    const memory = this.memoryOf(node)
    memory.buried = new Set([...memory.buried].filter((fact) => fact.collection !== (collection ?? fact.collection)))
  }

  noteFork(node: SimNode, sinceMs: number): void {
    this.forked.add(node)
    for (const fact of this.facts.values()) fact.isForked ||= fact.node === node && fact.atMs >= sinceMs
  }

  /** Whether it may be gone. */
  isDead(fact: Fact): boolean {
    const lifeMs = Math.min(fact.ttlMs, this.maxAges.get(fact.collection) ?? Infinity)
    const isOverridden =
      fact.isOverridden || (fact.isBaseline && this.factsIn(fact.slot).some((one) => !one.isBaseline))
    return isOverridden || this.world.timeline.nowMs - fact.atMs >= lifeMs - slackMs
  }

  buriedAt(node: SimNode): ReadonlySet<Fact> {
    return this.memoryOf(node).buried
  }

  isOutbox(node: SimNode, collection: string): boolean {
    return Scope.ofPatterns(node.settings.sendOnly).covers(collection)
  }

  /** What its rows hold, the damaged ones apart. */
  heldBy({ disk: { db } }: SimNode): Set<Fact> {
    const table = new VersionTable(db)
    const collections = loadCollections(db, Buffer.from(new Meta(db).require<string>('secret'), 'base64')).values()
    const rows = [...collections].flatMap(
      (one) => table.load(one, table.placesInRange(one, Buffer.alloc(0), afterAllKeys, 1e6)).good,
    )
    return new Set(rows.map(({ hash }) => this.factOf(hash)))
  }

  /** Whatever a node's `seen` covers, it holds, or is dead. */
  checkSeen(node: SimNode, damagedIn: ReadonlySet<string>): void {
    const { store } = node.running
    const held = this.heldBy(node)
    for (const fact of this.facts.values()) {
      const { ledger } = store.history.bookOf(store.collection(fact.collection))
      if (held.has(fact) || !ledger.covers('seen', fact.clock) || damagedIn.has(fact.collection)) continue
      if (fact.isDelete || this.isDead(fact) || this.isExcused(fact)) continue
      throw new Error(`The seen vector of ${node.name} claims too much: it lacks ${fact.label}.`)
    }
  }

  /** The cases in which a live value may be dropped, if it is set aside. */
  isExcused({ isForked, isBaseline, collection }: Fact): boolean {
    return isForked || this.closed.has(collection) || (isBaseline && (this.baselineLoads.get(collection) ?? 0) > 1)
  }

  private judgeCommit(node: SimNode, { collection, added, removed, origin }: Commit): void {
    const gone = removed.map(({ hash }) => this.factOf(hash))
    if (origin === undefined) for (const one of added) this.record(node, collection, one, gone)
    if (origin === undefined && added[0].version.author === null) {
      this.baselineLoads.set(collection, (this.baselineLoads.get(collection) ?? 0) + 1)
    }
    for (const fact of gone) {
      if (!this.isDead(fact) && !fact.isForked) throw new Error(`${node.name} has silently overwritten ${fact.label}.`)
    }
    const { everHeld, buried } = this.memoryOf(node)
    for (const fact of added.map(({ hash }) => this.factOf(hash))) {
      const isOwnBaseline = fact.isBaseline && origin === undefined
      // A store that finds its id shared empties that id's vectors, and with them its memory of what has gone.
      const { shared } = node.running.store.writers.ids
      if (this.forked.has(node) && fact.clock.some(({ writer }) => shared.includes(writer))) buried.delete(fact)
      if (buried.has(fact) && !fact.isDelete && !isOwnBaseline)
        throw new Error(`A deleted value returns: ${fact.label} on ${node.name}.`)
      everHeld.add(fact)
      if (this.isOutbox(node, collection)) continue
      // Nothing in a version says that it has replaced a baseline, so only a node that held the baseline knows.
      for (const one of fact.replaced) if (!one.isBaseline && !one.isForked && !fact.isForked) buried.add(one)
    }
    for (const fact of this.isOutbox(node, collection) ? [] : gone) if (!fact.isForked) buried.add(fact)
  }

  private judgeRevision(node: SimNode, { collection, added, removed }: Commit): void {
    const { monitor, nodes } = this.world
    const { store } = node.running
    const gone = removed.map(({ hash }) => this.factOf(hash))
    const rewritten = new Set(added.map(({ version }) => version.key))
    for (const one of added) this.memoryOf(node).everHeld.add(this.record(node, collection, one, gone))
    for (const fact of gone) {
      if (rewritten.has(fact.key)) {
        monitor.count('versions written again after a fork')
        if (!fact.isForked && !this.forked.has(node))
          throw new Error(`${node.name} wrote ${fact.label} again for no reason.`)
      } else if (this.isOutbox(node, collection)) {
        monitor.count('versions dropped from an outbox')
        const isElsewhere = nodes.some((one) => one !== node && this.memoryOf(one).everHeld.has(fact))
        if (!isElsewhere && !this.isDead(fact) && !fact.isDelete && !this.isExcused(fact))
          throw new Error(`A live value is dropped: ${node.name} never delivered ${fact.label}.`)
      } else if (fact.isDelete || this.isDead(fact)) {
        monitor.count(
          fact.isDelete ? 'tombstones forgotten' : fact.isOverridden ? 'values dropped as outdated' : 'values expired',
        )
        if (!fact.isForked) this.memoryOf(node).buried.add(fact)
      } else {
        const isSetAside = store.history.dropped.latestOf(store.collection(collection).id, fact.key) !== undefined
        const mayHaveAged = this.maxAges.has(collection) && (fact.isForked || fact.isBaseline)
        if (!this.isExcused(fact) || !(isSetAside || mayHaveAged))
          throw new Error(`A live value is dropped: ${fact.label} on ${node.name}.`)
        monitor.count(
          `live values set aside (${fact.isBaseline ? 'baselines' : fact.isForked ? 'forks' : 'closed writers'})`,
        )
      }
    }
  }

  private record(node: SimNode, collection: string, { version, hash }: Stored, gone: readonly Fact[]): Fact {
    const known = this.facts.get(hash)
    if (known !== undefined) return known
    const { key, value, author, clock, extensions } = version
    const slot = `${collection}/${key}`
    const isBaseline = author === null
    const { everHeld } = this.memoryOf(node)
    for (const seen of isBaseline ? [] : this.factsIn(slot)) seen.isOverridden ||= everHeld.has(seen)
    const ttlMs = (ttlIn(extensions) ?? Infinity) - (version.ageMs ?? 0)
    const fact = {
      label: `${isBaseline ? 'baseline' : value === null ? 'delete' : 'write'} ${this.facts.size} (${slot} on ${node.name})`,
      collection,
      key,
      slot,
      clock,
      node,
      atMs: this.world.timeline.nowMs,
      ttlMs,
      isDelete: value === null,
      isBaseline,
      replaced: new Set(gone.filter((one) => one.slot === slot).flatMap((one) => [one, ...one.replaced])),
      isOverridden: false,
      isForked: this.forked.has(node) && !isBaseline,
    }
    this.facts.set(hash, fact)
    this.bySlot.set(slot, [...this.factsIn(slot), fact])
    this.world.monitor.note(
      node.name,
      `MADE ${fact.label} ${clock.map(({ writer, time }) => `${Buffer.from(writer, 'latin1').toString('hex', 0, 2)}:${time}`).join()}`,
    )
    return fact
  }

  private factsIn(slot: string): readonly Fact[] {
    return this.bySlot.get(slot) ?? []
  }

  private factOf(hash: string): Fact {
    const fact = this.facts.get(hash)
    if (fact === undefined) throw new Error('A version is stored that nobody wrote.')
    return fact
  }

  private memoryOf(node: SimNode): Memory {
    const memory = this.memories.get(node) ?? { everHeld: new Set(), buried: new Set() }
    this.memories.set(node, memory)
    return memory
  }
}
