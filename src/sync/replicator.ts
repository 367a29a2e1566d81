import { messageOf } from '../model/errors.js'
import { limits } from '../model/limits.js'
import type { Cancel, Log, Runtime } from '../model/runtime.js'
import { Signal } from '../model/signal.js'
import { ExchangeOrigin } from '../store/commit/origin.js'
import { Sketches } from '../store/sketch/sketches.js'
import type { Commit, Store } from '../store/store.js'
import type { Stored } from '../store/tables/version-table.js'
import { isTransient } from './wire/aborts.js'
import { Downloads } from './admission/downloads.js'
import type { Terms, Tuning } from './peer/terms.js'
import { FallbackLimit } from './admission/salt-limit.js'
import { encodePush, fitsOnePush } from './live/sender.js'
import { PeerClock } from './peer/clock.js'
import { addCosts, type Costs, type ExchangeReport, noCosts } from './wire/report.js'
import { Session, type SessionShared } from './link-sync.js'
import { Wants } from './live/wants.js'
import type { Traffic, Wire } from './wire/wire.js'

/** A burst goes on for a while, and one exchange after it costs less than many during it. */
const burstDelayMs = 250

export interface ReplicatorOptions {
  readonly store: Store
  readonly runtime: Runtime
  readonly log: Log
  readonly tuning: Tuning
  readonly diskHasRoom: () => boolean
  /** Ids shorter than 48 bits exist for tests of collisions. */
  readonly idBits?: number | undefined
}

/** All of a node's syncing: a session for each link, and every commit passed on to those that share it. */
export class Replicator {
  readonly sessions = new Set<Session>()
  /** Exchanges that found a difference, or failed. */
  readonly exchanged = new Signal<ExchangeReport>()
  readonly traffic: Traffic = { sentBytes: 0, receivedBytes: 0 }
  readonly totals: Costs = noCosts()
  readonly shared: SessionShared
  private readonly log: Log
  private readonly stopListening: Cancel[]
  /** This node's own writes of the commit that is being announced, by collection. */
  private readonly written = new Map<string, Stored[]>()

  constructor({ store, runtime, log, tuning, diskHasRoom, idBits }: ReplicatorOptions) {
    const sketches = new Sketches(store, runtime, idBits)
    const downloads = new Downloads(runtime, diskHasRoom)
    this.shared = {
      store,
      runtime,
      tuning,
      sketches,
      downloads,
      pushed: { sent: 0, received: 0 },
      wants: new Wants(),
      fallbacks: new FallbackLimit(store, runtime),
    }
    this.log = log
    this.stopListening = [
      store.committed.listen((commit) => this.spread(commit)),
      store.rebuilt.listen((name) => {
        this.loadSketch(name)
        for (const session of this.sessions) session.noteRebuild(name)
      }),
      downloads.released.listen(() => this.sessions.forEach((session) => session.retrySoon())),
    ]
  }

  /** Builds every sketch in the background, so that the first exchange need not wait for it. */
  warmUp(): void {
    this.shared.sketches.loadAll().catch((error: unknown) => this.log.debug({}, messageOf(error)))
  }

  attach(terms: Terms, wire: Wire, clock = new PeerClock(this.shared.runtime)): Session {
    const session = new Session(this.shared, terms, wire, clock)
    session.exchanges.ended.listen((report) => this.record(report))
    this.sessions.add(session)
    return session
  }

  async detach(session: Session, reason: unknown): Promise<void> {
    this.sessions.delete(session)
    await session.close(reason)
  }

  close(): void {
    for (const stop of this.stopListening) stop()
    this.shared.sketches.close()
  }

  private record(report: ExchangeReport): void {
    const { peerId, collection, costs, ms, error } = report
    addCosts(this.totals, costs)
    if (isTransient(error) ? costs.recordBytes === 0 : error === undefined && costs.methods.length === 0) return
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
    const { sketches, wants } = this.shared
    // Not at once: the rows already hold the later commits of this group, which the sketch would then add again.
    queueMicrotask(() => this.loadSketch(collection))
    const isBurst = added.length > limits.maxLiveRecords || this.isPartOfBurst(origin)
    const ids = isBurst ? undefined : added.map((one) => sketches.idOf(one.hash))
    for (const id of ids ?? []) wants.remember(id)
    for (const session of this.sessions) if (session.terms.shares(collection)) session.noteCommit(commit)

    if (ids !== undefined && origin === undefined) {
      if (this.written.size === 0) queueMicrotask(() => this.pushWritten())
      if (this.written.get(collection)?.push(...added) === undefined) this.written.set(collection, [...added])
      return
    }
    for (const session of this.audience(collection)) {
      if (session.terms.peerId === origin?.peerId) continue
      if (ids === undefined) session.exchangeWithin(burstDelayMs)
      else session.announce(collection, ids)
    }
  }

  /** A large exchange commits small batches too. Announced, they would reach each neighbour beside its own exchange. */
  private isPartOfBurst(origin: Commit['origin']): boolean {
    if (!(origin instanceof ExchangeOrigin)) return false
    return [...this.sessions].some(
      ({ terms, exchanges }) =>
        terms.peerId === origin.peerId && (exchanges.current?.expectedRecords ?? 0) > limits.maxLiveRecords,
    )
  }

  private pushWritten(): void {
    for (const [collection, added] of this.written) {
      const audience = this.audience(collection)
      if (audience.length === 0) continue
      const versions = added.map((one) => one.version)
      const frame = fitsOnePush(versions) && encodePush(collection, versions)
      for (const session of audience) {
        if (frame) session.sender.push(collection, added, frame)
        else session.exchangeWithin(0)
      }
    }
    this.written.clear()
  }

  private audience(collection: string): Session[] {
    return [...this.sessions].filter(({ terms }) => terms.weMaySend && !terms.oneOff && terms.shares(collection))
  }

  private loadSketch(name: string): void {
    // An exchange loads it again, and reports the fault.
    this.shared.sketches.load(name).catch((error: unknown) => this.log.debug({ collection: name }, messageOf(error)))
  }
}
