import type { Stretch } from '../model/ledger.js'
import type { Allowance } from './commit/allowance.js'
import { type HeldVersions, TooMuchToRead } from './commit/held-versions.js'
import { disowning, type History, type HistoryChange, issuing, knowing } from './commit/history.js'
import type { Part } from './commit/jobs.js'
import type { PeerOrigin } from './commit/origin.js'
import { type Commit, type CommitPlan, planCommit } from './commit/plan.js'
import type { ProposalContext } from './commit/proposals.js'
import { type OwnWriters, retireWriter } from './commit/writer.js'
import type { DamageLog } from './integrity/damage-log.js'
import type { Database } from './sqlite/database.js'
import { Meta } from './sqlite/meta.js'
import { blankBook, type Book } from './tables/books.js'
import { type CollectionState, saveCollection } from './tables/catalog.js'
import { Edits } from './tables/edits.js'
import { VersionTable } from './tables/version-table.js'

export interface TransactionParts {
  readonly db: Database
  readonly held: HeldVersions
  readonly history: History
  readonly writers: OwnWriters
  readonly damage: DamageLog
  readonly allowance: Allowance
  collection(name: string): CollectionState
  checkGrowth(collections: number): void
  agesValues(collection: string): boolean
}

/** Merges the parts of one group commit into the tables, within a transaction. The store's memory changes only after it. */
export class Transaction {
  readonly changed = new Map<string, CollectionState>()
  readonly commits: Commit[] = []
  /** Parts that failed alone, before they had changed anything. */
  readonly refused = new Map<Part, unknown>()
  readonly writtenHere = new Map<string, number>()
  /** The collections that have gained a stretch, and perhaps no version. */
  readonly vouchedFor = new Set<string>()
  lastRow: number
  addedBytes = 0
  private readonly parts: TransactionParts
  private readonly history: HistoryChange
  private stamp: ReturnType<OwnWriters['stamp']> | undefined

  constructor(parts: TransactionParts, lastRow: number) {
    this.parts = parts
    this.lastRow = lastRow
    this.history = parts.history.begin(parts.allowance.total)
  }

  /** Call the result once the transaction has succeeded. */
  run(parts: readonly Part[]): () => void {
    const jobs = parts.map(({ pending }) => pending.job)
    const written = new Set(jobs.flatMap(({ collection, origin }) => (origin === undefined ? collection : [])))
    for (const name of written) this.leaveSharedId(this.parts.collection(name))
    for (const part of parts) {
      const { collection: name } = part.pending.job
      const before = this.changed.get(name) ?? this.parts.collection(name)
      const plan = this.plan(part, before)
      if (plan !== undefined) this.apply(part, before, plan)
    }
    for (const collection of this.changed.values()) saveCollection(this.parts.db, collection)
    this.parts.allowance.save()
    const staged = [this.stamp?.stage(), this.history.stage()]
    return () => staged.forEach((finish) => finish?.())
  }

  /** A write must not go under an id for which the collection holds times that this store cannot account for. */
  private leaveSharedId(collection: CollectionState): void {
    const { db, writers } = this.parts
    const book = this.history.bookOf(collection)
    if (book.isBroken) {
      retireWriter(new Meta(db))
      this.history.setBook(collection, { ...book, isBroken: undefined })
      return
    }
    const ahead = writers.ids.present.filter((writer) => book.ledger.of(writer).known > (book.issued.get(writer) ?? 0))
    if (ahead.length === 0) return
    writers.giveUpAsShared()
    this.history.setBook(collection, ahead.reduce(disowning, book))
  }

  private plan(part: Part, collection: CollectionState): CommitPlan | undefined {
    const { db, held, history, writers, damage, allowance } = this.parts
    const context: ProposalContext = {
      collection,
      book: this.history.bookOf(collection),
      stamp: () => (this.stamp ??= writers.stamp()),
      living: (versions) => history.living(versions),
      damagedClocks: (key) => damage.clocksOf(collection, key),
    }
    try {
      const plan = planCommit(held, collection, part, context, this.lastRow + 1)
      // An empty write is how a caller asks whether it could write at all.
      if (collection.id === 0 && (plan.added.length > 0 || part.keys.length === 0)) {
        allowance.check(part.pending.job.origin)
        this.parts.checkGrowth(allowance.total)
      }
      return plan
    } catch (error) {
      // SQLite may have undone the transaction along with a statement of its own that failed.
      if (db.isOwnFailure(error) || error instanceof TooMuchToRead) throw error
      this.refused.set(part, error)
      return undefined
    }
  }

  private apply(part: Part, before: CollectionState, plan: CommitPlan): void {
    const { collection: name, origin, proposal } = part.pending.job
    const { added, removed, replaced, totals } = plan
    const isWhole = part.firstKey + part.keys.length === proposal.keys.length
    const stretches = (isWhole && proposal.stretches) || []
    if (added.length === 0) {
      if (before.id === 0 && proposal.founds) this.found(before, origin)
      if (before.id === 0 || stretches.length === 0) return
      this.keepBook(before, this.history.bookOf(before), stretches)
      this.vouchedFor.add(name)
      return
    }
    this.lastRow += added.length
    for (const { version } of added) this.addedBytes += version.value?.length ?? 0
    const after = { ...before, ...totals, lastRow: this.lastRow, id: before.id || this.parts.allowance.charge(origin) }
    const table = new VersionTable(this.parts.db)
    table.remove(removed.map((one) => one.row))
    table.insert(after, added)
    new Edits(this.parts.db).follow(added, replaced, origin === undefined)
    this.parts.damage.forgetReplaced(after, added, origin === undefined)
    const stretch = this.account(before, after, plan, origin, stretches)
    this.history.index(after, added, replaced)
    this.changed.set(name, after)
    if (origin === undefined) this.writtenHere.set(name, (this.writtenHere.get(name) ?? 0) + added.length)
    this.commits.push({ collection: name, added, removed, origin, stretch })
  }

  private found(missing: CollectionState, origin: PeerOrigin | undefined): void {
    const made = { ...missing, lastRow: this.lastRow, id: this.parts.allowance.charge(origin) }
    this.history.setBook(made, { ...blankBook, notes: { agesValues: this.parts.agesValues(made.name) } })
    this.changed.set(made.name, made)
  }

  private account(
    before: CollectionState,
    after: CollectionState,
    { added }: CommitPlan,
    origin: PeerOrigin | undefined,
    stretches: readonly Stretch[],
  ): Stretch | undefined {
    const known = knowing(this.history.bookOf(before), added)
    const [book, stretch] = origin === undefined ? issuing(known, added, this.stamp?.writer) : [known]
    const agesFromStart = before.id === 0 && this.parts.agesValues(after.name)
    this.keepBook(after, agesFromStart ? { ...book, notes: { agesValues: true } } : book, stretches)
    return stretch
  }

  /** A broken book waits for a local write, or for the forgetter, to give up the writer id with it. */
  private keepBook(collection: CollectionState, book: Book, stretches: readonly Stretch[]): void {
    if (!book.isBroken) this.history.setBook(collection, { ...book, ledger: book.ledger.withStretches(stretches) })
  }
}
