import { asBuffer } from '../model/bytes.js'
import { hasCode, messageOf } from '../model/errors.js'
import type { Hash } from '../model/hash.js'
import { type Log, type Runtime, silentLog } from '../model/runtime.js'
import { Scope } from '../model/scope.js'
import { Signal } from '../model/signal.js'
import { checkCollectionName } from '../model/validation.js'
import { Allowance } from './commit/allowance.js'
import { Deliveries } from './commit/deliveries.js'
import { HeldVersions, TooMuchToRead } from './commit/held-versions.js'
import { commitJobs, type Committed, type Job, type Part } from './commit/jobs.js'
import type { PeerOrigin } from './commit/origin.js'
import { planCommit, type Removed } from './commit/plan.js'
import { type Proposal, type ProposalContext, rewriting } from './commit/proposals.js'
import { CommitQueue, type Pending } from './commit/queue.js'
import { reserveWriterIds, type Stamp, stampCommit } from './commit/writer.js'
import { mendCollection } from './integrity/audit.js'
import { DamageLog } from './integrity/damage-log.js'
import { discardRows, type Keeper } from './integrity/discard.js'
import { rehash } from './integrity/rehash.js'
import { Checkpoints } from './sqlite/checkpoints.js'
import type { Database } from './sqlite/database.js'
import { Meta } from './sqlite/meta.js'
import {
  type CollectionState,
  emptyCollection,
  lastRowOfAll,
  loadCollection,
  loadCollections,
  saveCollection,
} from './tables/catalog.js'
import { Collections } from './tables/collections.js'
import { renewEpoch } from './tables/epoch.js'
import { Pieces } from './tables/pieces.js'
import type { RowNumber } from './tables/places.js'
import { Records } from './tables/records.js'
import { SightingTable } from './tables/sightings.js'
import { mayHaveTies, savedTies, saveTies } from './tables/ties.js'
import { DamagedRecordError, type Stored, VersionTable } from './tables/version-table.js'

export interface Commit {
  readonly collection: string
  readonly added: readonly Stored[]
  readonly removed: readonly Removed[]
  /** Undefined for a write made on this node. */
  readonly origin: PeerOrigin | undefined
}

export interface StoreOptions {
  readonly runtime: Runtime
  /** Names the machine and the file. When it changes, the writer id does. */
  readonly binding: string
  /** Another process may be writing: nothing is cached, and nothing is mended. */
  readonly readOnly?: boolean
  readonly log?: Log
}

/** Puts what a new store needs into its empty tables. */
export function initStore(meta: Meta, secret: Uint8Array, runtime: Runtime): void {
  meta.set('secret', asBuffer(secret).toString('base64'))
  renewEpoch(meta, runtime)
}

/** The durable versions of all collections. A commit is on disk before its promise resolves or any listener hears of it. */
export class Store {
  /** The file, and the latest sign that its pages are damaged. */
  readonly file: Readonly<Pick<Database, 'path' | 'damage'>>
  readonly meta: Meta
  readonly records: Records
  readonly pieces: Pieces
  readonly sightings: SightingTable
  readonly damage: DamageLog
  readonly deliveries: Deliveries
  readonly committed = new Signal<Commit>()
  /** A collection's rows or hashes changed other than by a commit: whatever was derived from them is void. */
  readonly rebuilt = new Signal<string>()
  readonly closing = new Signal()
  /** Throws if no collection may be added to this many. */
  checkGrowth: (collections: number) => void = () => {}
  private readonly db: Database
  private readonly options: StoreOptions
  private readonly queue: CommitQueue<Job>
  private readonly checkpoints: Checkpoints
  private readonly mending = new Map<string, Promise<void>>()
  /** A reader loads them only if it is asked about several. */
  private loaded: Collections | undefined
  private lookedUp: CollectionState | undefined
  private clusterSecret: Uint8Array = Buffer.alloc(0)
  private highestRow = 0

  constructor(db: Database, options: StoreOptions) {
    this.db = db
    this.file = db
    this.pieces = new Pieces(db)
    this.sightings = new SightingTable(db)
    this.options = options
    this.meta = new Meta(db)
    this.damage = new DamageLog(db)
    this.deliveries = new Deliveries(db, options.runtime, (scope, most) => this.collections(scope, most))
    this.records = new Records(db, ({ name }) => this.mendInBackground(name))
    this.checkpoints = new Checkpoints(db, options.runtime)
    this.queue = new CommitQueue(options.runtime, (group) => this.commitGroup(group))
    this.reload()
  }

  get secret(): Uint8Array {
    return this.clusterSecret
  }

  get lastRow(): number {
    return this.highestRow
  }

  collection(name: string): CollectionState {
    const { db, loaded, clusterSecret } = this
    if (loaded !== undefined) return loaded.get(name) ?? emptyCollection(clusterSecret, name)
    if (this.lookedUp?.name !== name) this.lookedUp = loadCollection(db, clusterSecret, name)
    return this.lookedUp ?? emptyCollection(clusterSecret, name)
  }

  /** The first `most` of those in the scope, in no order. */
  collections(scope = Scope.all, most = Infinity): CollectionState[] {
    const found: CollectionState[] = []
    for (const collection of this.catalog.within(scope)) if (found.push(collection) >= most) break
    return found
  }

  get collectionCount(): number {
    return this.catalog.size
  }

  digestOf(scope: Scope): Hash {
    return this.catalog.digestOf(scope)
  }

  /** In hex. */
  reserveWriterIds(): string[] {
    return reserveWriterIds(this.meta, this.options.binding, this.options.runtime)
  }

  /** Runs reads against one state of the file. */
  read<T>(work: () => T): T {
    if (!this.options.readOnly) return work()
    return this.db.snapshot(() => {
      this.reload()
      return work()
    })
  }

  /** Merges a proposal atomically. It is made afresh if a damaged record had to be set aside first. */
  async commit<Result>(collection: string, propose: () => Proposal<Result>, origin?: PeerOrigin): Promise<Result> {
    checkCollectionName(collection)
    for (let attempt = 0; ; attempt++) {
      const proposal = propose()
      try {
        await this.queue.submit({ collection, proposal, origin })
        return proposal.result
      } catch (error) {
        if (!(error instanceof DamagedRecordError) || attempt > 0) throw error
        await this.mending.get(collection)
      }
    }
  }

  /** Sets a collection's damaged records aside and recounts it, so that the next exchange fetches them again. */
  mend(name: string): Promise<void> {
    const running =
      this.mending.get(name) ??
      this.rebuild(name, (collection) => mendCollection(this.db, collection, this.options.runtime)).finally(() =>
        this.mending.delete(name),
      )
    this.mending.set(name, running)
    return running
  }

  /** Takes versions out of a collection, as if they had never come. Returns how many went. */
  discard(name: string, rows: readonly RowNumber[], keep: Keeper): Promise<number> {
    const { db, records, options } = this
    return this.rebuild(name, (collection) =>
      discardRows({ db, records, runtime: options.runtime }, collection, rows, keep),
    )
  }

  /** Changes a collection's rows other than by merging. Writes wait meanwhile, and `change` saves the new totals. */
  private rebuild<T>(name: string, change: (collection: CollectionState) => Promise<T>): Promise<T> {
    return this.queue.exclusively(async () => {
      const result = await change(this.collection(name))
      this.reload()
      this.rebuilt.emit(name)
      return result
    })
  }

  /** Takes on another cluster's secret. `alongside` commits with it, so a crash leaves all of the old or all of the new. */
  adoptSecret(secret: Uint8Array, alongside: () => void): Promise<void> {
    return this.queue.exclusively(() => {
      this.db.transaction(() => {
        if (Buffer.compare(secret, this.clusterSecret) !== 0) {
          for (const collection of this.collections()) rehash(this.db, this.records, collection, secret)
          this.meta.set('secret', asBuffer(secret).toString('base64'))
        }
        alongside()
      })
      this.reload()
      for (const { name } of this.collections()) this.rebuilt.emit(name)
    })
  }

  /** Finishes accepted writes. The database stays open for its owner to close. */
  async close(): Promise<void> {
    await this.queue.close()
    this.deliveries.close()
    this.checkpoints.close()
    this.closing.emit()
  }

  private get catalog(): Collections {
    return (this.loaded ??= new Collections(loadCollections(this.db, this.clusterSecret)))
  }

  private reload(): void {
    this.clusterSecret = Buffer.from(this.meta.require<string>('secret'), 'base64')
    this.loaded = this.lookedUp = undefined
    if (!this.options.readOnly) this.settleTies()
    this.highestRow = lastRowOfAll(this.db)
    this.damage.reload()
    this.deliveries.reload(!this.options.readOnly)
  }

  /** The owner counts them before any row changes, and saves the count so that readers need not. */
  private settleTies(): void {
    for (const loaded of this.collections().filter(mayHaveTies)) {
      const collection = { ...loaded }
      this.catalog.set(collection)
      try {
        if (savedTies(this.db, collection) === undefined) saveTies(this.db, collection)
      } catch (error) {
        // The collection's next commit saves it too.
        if (!hasCode(error, 'DISK_FULL', 'DAMAGED')) throw error
      }
    }
  }

  private mendInBackground(name: string): void {
    if (this.options.readOnly || this.mending.has(name)) return
    const log = this.options.log ?? silentLog
    log.warn({ collection: name }, 'found a damaged record; setting it aside to fetch it again')
    this.mend(name).catch((error: unknown) => log.error({ collection: name }, messageOf(error)))
  }

  private async overwriteAgain({ collection, added }: Commit): Promise<void> {
    const { overwrites } = this.damage
    try {
      const rewrites = overwrites.returnedAmong(added).map(async (returned) => {
        const kept = overwrites.replacementOf(
          returned,
          this.records.ofKey(this.collection(collection), returned.version.key),
        )
        if (kept !== undefined) await this.commit(collection, () => rewriting(kept, returned))
      })
      await Promise.all(rewrites)
    } catch (error) {
      // The key then shows a conflict, and nothing is lost.
      const log = this.options.log ?? silentLog
      log.warn({ collection }, `could not overwrite a damaged record that has returned: ${messageOf(error)}`)
    }
  }

  private commitGroup(group: Pending<Job>[]): Promise<void> {
    const { runtime } = this.options
    const held = new HeldVersions(this.records)
    const readAhead = ({ collection, proposal }: Job): Promise<void> =>
      held.readAhead(this.collection(collection), proposal.keys, runtime)
    return commitJobs(group, { transact: (parts) => this.transact(parts, held), readAhead }, runtime)
  }

  private transact(parts: readonly Part[], held: HeldVersions): Committed {
    const table = new VersionTable(this.db)
    const changed = new Map<string, CollectionState>()
    const commits: Commit[] = []
    const refused = new Map<Part, unknown>()
    const writtenHere = new Map<string, number>()
    let lastRow = this.highestRow
    const allowance = new Allowance(this.meta, this.catalog.size)
    let stamp: Stamp | undefined
    let addedBytes = 0
    const contextFor = (collection: CollectionState): ProposalContext => ({
      collection,
      stamp: () => (stamp ??= stampCommit(this.meta, this.options.binding, this.options.runtime)),
      damagedClocks: (key) => this.damage.clocksOf(collection, key),
    })

    const countWrites = this.db.transaction(() => {
      for (const part of parts) {
        const { collection: name, origin } = part.pending.job
        const before = changed.get(name) ?? this.collection(name)
        let plan
        try {
          plan = planCommit(held, before, part, contextFor(before), lastRow + 1)
          // An empty write is how a caller asks whether it could write at all.
          if (before.id === 0 && (plan.added.length > 0 || part.keys.length === 0)) {
            allowance.check(origin)
            this.checkGrowth(allowance.total)
          }
        } catch (error) {
          // SQLite may have undone the transaction along with a statement of its own that failed.
          if (this.db.isOwnFailure(error) || error instanceof TooMuchToRead) throw error
          refused.set(part, error)
          continue
        }
        const { added, removed, totals } = plan
        if (added.length === 0) continue
        lastRow += added.length
        for (const { version } of added) addedBytes += version.value?.length ?? 0
        const after = { ...before, ...totals, lastRow, id: before.id || allowance.charge(origin) }
        table.remove(removed.map((one) => one.row))
        table.insert(after, added)
        this.damage.forgetReplaced(after, added, origin === undefined)
        changed.set(name, after)
        if (origin === undefined) writtenHere.set(name, (writtenHere.get(name) ?? 0) + added.length)
        commits.push({ collection: name, added, removed, origin })
      }
      for (const collection of changed.values()) saveCollection(this.db, collection)
      allowance.save()
      return this.deliveries.stage(writtenHere)
    })

    countWrites()
    for (const collection of changed.values()) this.catalog.set(collection)
    this.checkpoints.noteCommit(lastRow - this.highestRow, addedBytes)
    this.highestRow = lastRow
    const announce = (): void => {
      if (this.damage.any) this.damage.reload()
      for (const commit of commits) this.committed.emit(commit)
      for (const commit of commits) if (commit.origin !== undefined) void this.overwriteAgain(commit)
    }
    return { refused, announce }
  }
}
