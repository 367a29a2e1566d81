import { messageOf } from '../model/errors.js'
import { limits } from '../model/limits.js'
import { Multimap } from '../model/multimap.js'
import type { Cancel, Log, Runtime } from '../model/runtime.js'
import { ScopeIndex } from '../model/scope-index.js'
import { Scope } from '../model/scope.js'
import { Signal } from '../model/signal.js'
import { timeOf } from '../model/version.js'
import { ExchangeOrigin } from '../store/commit/origin.js'
import type { SyncStore } from '../store/replica/for-sync.js'
import type { Commit } from '../store/store.js'
import { Downloads } from './admission/downloads.js'
import { SaltLimit } from './admission/salt-limit.js'
import type { Tuning } from './exchange/tuning.js'
import { LinkSync } from './link-sync.js'
import { Gathering } from './live/gathering.js'
import { fitsOnePush, Pushed } from './live/pushes.js'
import { Wants } from './live/wants.js'
import { PeerClock } from './peer/clock.js'
import type { Terms } from './peer/terms.js'
import { isTransient } from './wire/aborts.js'
import { addCosts, type Costs, type ExchangeReport, noCosts } from './wire/report.js'
import type { Traffic, Wire } from './wire/wire.js'

/** A burst goes on for a while, and one exchange after it costs less than many during it. */
const burstDelayMs = 250
const droppedWarning = 'dropped values that a peer has deleted and forgotten; "peelsync dropped" lists them'

export interface ReplicatorOptions {
  readonly store: SyncStore
  readonly runtime: Runtime
  readonly log: Log
  readonly tuning: Tuning
  readonly diskHasRoom: () => boolean
}

/** All of a node's syncing: a LinkSync for each link, and every commit passed on to those that share it. */
export class Replicator {
  readonly syncs = new Set<LinkSync>()
  /** Exchanges that found a difference, or failed. */
  readonly exchanged = new Signal<ExchangeReport>()
  readonly traffic: Traffic = { sentBytes: 0, receivedBytes: 0 }
  readonly totals: Costs = noCosts()
  /** Records that have gone and come by push, whether new to their receiver or not. */
  readonly pushed = { sent: 0, received: 0 }
  readonly tuning: Tuning
  private readonly store: SyncStore
  private readonly runtime: Runtime
  private readonly downloads: Downloads
  private readonly salts: SaltLimit
  private readonly wants = new Wants()
  private readonly gathering: Gathering
  private readonly byCollection = new ScopeIndex<LinkSync>()
  private readonly byOutbox = new ScopeIndex<LinkSync>()
  private readonly byPeer = new Multimap<string, LinkSync>()
  private readonly log: Log
  private readonly stopListening: Cancel[]
  /** This node's own writes of the commit that is being announced, by collection. */
  private readonly written = new Map<string, Commit[]>()

  constructor({ store, runtime, log, tuning, diskHasRoom }: ReplicatorOptions) {
    const downloads = new Downloads(runtime, diskHasRoom)
    this.store = store
    this.runtime = runtime
    this.log = log
    this.tuning = tuning
    this.downloads = downloads
    this.gathering = new Gathering(runtime, () => this.syncs.size)
    this.salts = new SaltLimit(store, runtime)
    this.stopListening = [
      store.committed.listen((commit) => this.spread(commit)),
      store.revised.listen((commit) => this.noteRevision(commit)),
      store.vouching.news.listen(({ collection, asks }) => {
        for (const sync of this.byCollection.covering(collection)) sync.vouches.tell(collection, asks)
      }),
      store.rebuilt.listen((name) => {
        this.warmSketch(name)
        for (const sync of this.byCollection.covering(name)) sync.noteRebuild(name)
      }),
      downloads.released.listen((peers) => {
        for (const peerId of peers) for (const sync of this.byPeer.get(peerId)) sync.retrySoon()
      }),
    ]
  }

  /** False from a full disk until the node takes records again. */
  get hasRoom(): boolean {
    return this.downloads.hasRoom
  }

  /** Builds the largest sketches in the background, so that the first exchange need not wait for it. */
  warmUp(): void {
    const loadAll = async (): Promise<void> => {
      const largestFirst = this.store.collections(Scope.all).sort((a, b) => b.versions - a.versions)
      for (const { name } of largestFirst) await this.store.warmSketch(name)
    }
    loadAll().catch((error: unknown) => this.log.debug({}, messageOf(error)))
  }

  attach(terms: Terms, wire: Wire, clock = new PeerClock(this.runtime)): LinkSync {
    const { store, runtime, tuning, downloads, salts, wants, gathering, pushed } = this
    const sync = new LinkSync({
      terms,
      wire,
      clock,
      store,
      runtime,
      tuning,
      downloads,
      salts,
      wants,
      gathering,
      pushed,
    })
    sync.exchanges.ended.listen((report) => this.record(report))
    this.syncs.add(sync)
    this.byCollection.set(sync, terms.shared)
    this.byOutbox.set(sync, terms.uploads)
    this.byPeer.add(terms.peerId, sync)
    return sync
  }

  async detach(sync: LinkSync, reason: unknown): Promise<void> {
    this.syncs.delete(sync)
    this.byCollection.delete(sync)
    this.byOutbox.delete(sync)
    this.byPeer.delete(sync.terms.peerId, sync)
    await sync.close(reason)
  }

  close(): void {
    for (const stop of this.stopListening) stop()
  }

  private record(report: ExchangeReport): void {
    const { peerId, collection, costs, ms, error } = report
    addCosts(this.totals, costs)
    if (isTransient(error) ? costs.recordBytes === 0 : error === undefined && costs.methods.length === 0) return
    if (costs.dropped > 0) this.log.warn({ peerId, collection, values: costs.dropped }, droppedWarning)
    const { recordsSent, recordsReceived, findingBytes, recordBytes, methods } = costs
    const fields = {
      peerId,
      collection,
      methods,
      recordsSent,
      recordsReceived,
      findingBytes,
      recordBytes,
      ms: Math.round(ms),
    }
    if (error === undefined) this.log.info(fields, 'synced')
    else this.log.warn(fields, `exchange ended early: ${messageOf(error)}`)
    this.exchanged.emit(report)
  }

  /** Own writes are pushed. What came from a peer is only announced, since other neighbours have it to offer too. */
  private spread(commit: Commit): void {
    const { collection, added, origin } = commit
    const { store, wants } = this
    // Not at once: the rows already hold the later commits of this group, which the sketch would then add again.
    queueMicrotask(() => this.warmSketch(collection))
    const isBurst = added.length > limits.maxLiveRecords || this.isPartOfBurst(origin)
    const ids = isBurst ? undefined : added.map((one) => store.idOf(one.hash))
    ids?.forEach((id, i) => wants.remember(id, { collection, row: added[i].row }))
    for (const sync of this.byCollection.covering(collection)) sync.noteCommit(commit)
    for (const sync of this.byOutbox.covering(collection)) sync.uploader?.soon()

    if (ids !== undefined && origin === undefined) {
      if (this.written.size === 0) queueMicrotask(() => this.pushWritten())
      if (this.written.get(collection)?.push(commit) === undefined) this.written.set(collection, [commit])
      return
    }
    // The writes of one transaction share their time, so a push that leaves some of them out is no stretch.
    if (origin === undefined) this.written.get(collection)?.push({ ...commit, added: [], stretch: undefined })
    for (const sync of this.audience(collection)) {
      if (sync.terms.peerId === origin?.peerId) continue
      if (ids === undefined) sync.exchangeWithin(burstDelayMs)
      else sync.announce(collection, ids)
    }
  }

  /** Neighbours forget by themselves, or find the difference. */
  private noteRevision(commit: Commit): void {
    for (const sync of this.byCollection.covering(commit.collection)) sync.noteCommit(commit)
  }

  /** A large exchange commits small batches too. Announced, they would reach each neighbour beside its own exchange. */
  private isPartOfBurst(origin: Commit['origin']): boolean {
    return origin instanceof ExchangeOrigin && origin.expectedRecords > limits.maxLiveRecords
  }

  private pushWritten(): void {
    for (const [collection, commits] of this.written) {
      const audience = this.audience(collection)
      if (audience.length === 0) continue
      const added = commits.flatMap((commit) => commit.added)
      const fits = fitsOnePush(added.map((one) => one.version))
      const [pushed, gap] = [new Pushed(collection, added, this.store.records, () => 0), gapBefore(commits)]
      for (const sync of audience) {
        if (fits) sync.sender.push(pushed, gap)
        else sync.exchangeWithin(0)
      }
    }
    this.written.clear()
  }

  private audience(collection: string): LinkSync[] {
    return [...this.byCollection.covering(collection)].filter(
      ({ terms }) => !terms.oneOff && terms.sends.covers(collection),
    )
  }

  private warmSketch(name: string): void {
    // An exchange loads it again, and reports the fault.
    this.store.warmSketch(name).catch((error: unknown) => this.log.debug({ collection: name }, messageOf(error)))
  }
}

/** Undefined unless the commits together are one stretch, with nothing else in it and nothing left out. */
function gapBefore(commits: readonly Commit[]): number | undefined {
  const [{ stretch: first, added }] = commits
  const isWhole = commits.every(
    ({ stretch, added: versions }, i) =>
      stretch !== undefined &&
      stretch.after === (commits[i - 1]?.stretch?.through ?? first?.after) &&
      versions.every(({ version }) => version.author === first?.writer),
  )
  return isWhole && first !== undefined ? timeOf(added[0].version) - first.after : undefined
}
