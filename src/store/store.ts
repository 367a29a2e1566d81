import { asBuffer } from '../model/bytes.js'
import { hasCode, messageOf } from '../model/errors.js'
import type { Hash } from '../model/hash.js'
import { type Log, type Runtime, silentLog } from '../model/runtime.js'
import { Scope } from '../model/scope.js'
import { Signal } from '../model/signal.js'
import { checkCollectionName } from '../model/validation.js'
import { Allowance } from './commit/allowance.js'
import { Deliveries } from './commit/deliveries.js'
import { HeldVersions } from './commit/held-versions.js'
import { History } from './commit/history.js'
import { commitJobs, type Committed, type Job, type Part } from './commit/jobs.js'
import type { PeerOrigin } from './commit/origin.js'
import { asRemoved, type Commit } from './commit/plan.js'
import { type Proposal, rewriting } from './commit/proposals.js'
import { CommitQueue, type Pending } from './commit/queue.js'
import { Revision } from './commit/revision.js'
import { OwnWriters, reserveWriterIds } from './commit/writer.js'
import { Forgetter } from './forgetting/forgetter.js'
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
} from './tables/catalog.js'
import { Collections } from './tables/collections.js'
import { Edits } from './tables/edits.js'
import { renewEpoch } from './tables/epoch.js'
import { Pieces } from './tables/pieces.js'
import type { RowNumber } from './tables/places.js'
import { Records } from './tables/records.js'
import { SightingTable } from './tables/sightings.js'
import { mayHaveTies, savedTies, saveTies } from './tables/ties.js'
import { DamagedRecordError } from './tables/version-table.js'
import { Transaction } from './transaction.js'

export type { Commit }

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
  History.markAsNew(meta)
}

/** The durable versions of all collections. A commit is on disk before its promise resolves or any listener hears of it. */
export class Store {
  /** The file, and the latest sign that its pages are damaged. */
  readonly file: Readonly<Pick<Database, 'path' | 'damage'>>
  readonly log: Log
  readonly meta: Meta
  readonly records: Records
  readonly pieces: Pieces
  readonly edits: Edits
  readonly sightings: SightingTable
  readonly damage: DamageLog
  readonly deliveries: Deliveries
  readonly history: History
  readonly writers: OwnWriters
  readonly forgetter: Forgetter
  readonly committed = new Signal<Commit>()
  /** Versions have been forgotten or dropped. It has no origin, and adds versions only in place of others. */
  readonly revised = new Signal<Commit>()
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
    this.edits = new Edits(db)
    this.sightings = new SightingTable(db)
    this.options = options
    this.log = options.log ?? silentLog
    this.meta = new Meta(db)
    this.damage = new DamageLog(db)
    this.deliveries = new Deliveries(db, options.runtime, (scope, most) => this.collections(scope, most))
    this.records = new Records(db, ({ name }) => this.mendInBackground(name))
    this.checkpoints = new Checkpoints(db, options.runtime)
    this.queue = new CommitQueue(options.runtime, (group) => this.commitGroup(group))
    this.history = new History(db, options.runtime)
    this.writers = new OwnWriters(db, options.binding, options.runtime)
    this.reload()
    this.forgetter = new Forgetter(this, options.runtime, this.log)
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
      this.history.reload()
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
      this.rebuild(name, (collection) =>
        mendCollection(this.db, collection, this.options.runtime, () => this.history.distrust(collection)),
      ).finally(() => this.mending.delete(name))
    this.mending.set(name, running)
    return running
  }

  /** Takes versions out of a collection, as if they had never come. Returns how many went. */
  discard(name: string, rows: readonly RowNumber[], keep: Keeper): Promise<number> {
    const { db, records, history, options } = this
    return this.rebuild(name, (collection) =>
      discardRows({ db, records, history, runtime: options.runtime }, collection, rows, keep),
    )
  }

  /** Runs one transaction of forgetting, in turn with the commits. */
  revise<T>(name: string, work: (revision: Revision) => T): Promise<T> {
    return this.queue.exclusively(() => {
      const { db, records } = this
      const history = this.history.begin(this.catalog.size)
      const parts = { db, records, history, departures: this.history.departures }
      const before = this.collection(name)
      const revision = new Revision(parts, before, this.highestRow)
      const { result, after, staged } = db.transaction(() => ({
        result: work(revision),
        after: revision.finish(),
        staged: [
          history.stage(),
          this.deliveries.stage(new Map(revision.added.length > 0 ? [[name, revision.added.length]] : [])),
        ],
      }))
      for (const finish of staged) finish()
      if (after === before) return result
      const { added, removed } = revision
      this.catalog.set(after)
      this.highestRow = Math.max(this.highestRow, after.lastRow)
      this.checkpoints.noteCommit(removed.length, before.bytes - after.bytes)
      this.revised.emit({ collection: name, added, removed: removed.map(asRemoved), origin: undefined })
      return result
    })
  }

  /** Changes a collection's rows so that all that was derived from them is void. Writes wait meanwhile, and `change` saves the new totals. */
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
    await this.forgetter.close()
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
    const { log } = this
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
      this.log.warn({ collection }, `could not overwrite a damaged record that has returned: ${messageOf(error)}`)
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
    const { db, history, writers, damage, checkGrowth } = this
    const transaction = new Transaction(
      {
        db,
        held,
        history,
        writers,
        damage,
        checkGrowth,
        allowance: new Allowance(this.meta, this.catalog.size),
        collection: (name) => this.collection(name),
        agesValues: (name) => this.forgetter.agesValues(name),
      },
      this.highestRow,
    )
    const staged = db.transaction(() => [transaction.run(parts), this.deliveries.stage(transaction.writtenHere)])
    const { changed, commits, refused, lastRow, addedBytes } = transaction
    for (const collection of changed.values()) this.catalog.set(collection)
    this.checkpoints.noteCommit(lastRow - this.highestRow, addedBytes)
    this.highestRow = lastRow
    for (const finish of staged) finish()
    const announce = (): void => {
      if (this.damage.any) this.damage.reload()
      for (const name of transaction.vouchedFor) this.forgetter.wake(name)
      for (const commit of commits) this.committed.emit(commit)
      for (const commit of commits) if (commit.origin !== undefined) void this.overwriteAgain(commit)
    }
    return { refused, announce }
  }
}
