import type { WriterId } from '../../model/clock.js'
import { ttlIn } from '../../model/extensions.js'
import { baselineWriter, blankEntry, dotsOf, type Stretch } from '../../model/ledger.js'
import type { Runtime } from '../../model/runtime.js'
import { Signal } from '../../model/signal.js'
import { timeOf, type Version } from '../../model/version.js'
import type { Database } from '../sqlite/database.js'
import { Meta } from '../sqlite/meta.js'
import { formatOf } from '../sqlite/schema.js'
import { blankBook, type Book, idsWithOutbox, loadBook, saveBook } from '../tables/books.js'
import type { CollectionState } from '../tables/catalog.js'
import { Deadlines } from '../tables/deadlines.js'
import { Departures } from '../tables/departures.js'
import { DotKind, Dots } from '../tables/dots.js'
import { Dropped } from '../tables/dropped.js'
import { RowOrder } from '../tables/row-order.js'
import type { Stored } from '../tables/version-table.js'
import { SteadyClock } from './steady-clock.js'
import { retireWriter } from './writer.js'

/** The id of the last collection that the store had in format 1. */
const migratedEntry = 'migrated'
const forgetsEntry = 'forgets'

/** What a store keeps beside its versions so that they can go: each collection's book, and the age of what will not last. */
export class History {
  readonly clock: SteadyClock
  readonly dots: Dots
  readonly deadlines: Deadlines
  readonly departures: Departures
  readonly dropped: Dropped
  readonly order: RowOrder
  /** The store has come to hold something that a node of wire protocol 1 would get wrong. */
  readonly firstUsed = new Signal()
  /** A book has changed in memory only. */
  readonly amended = new Signal()
  /** False for a reader of a format 1 file. */
  hasTables = false
  isUsed = false
  private readonly db: Database
  private readonly meta: Meta
  private readonly books = new Map<number, Book>()
  /** By collection: the book as it is on disk, where the one in memory has moved on. */
  private readonly behind = new Map<number, Book>()
  private lastMigratedId: number | undefined

  constructor(db: Database, runtime: Runtime) {
    this.db = db
    this.meta = new Meta(db)
    this.clock = new SteadyClock(db, runtime)
    this.dots = new Dots(db)
    this.deadlines = new Deadlines(db)
    this.departures = new Departures(db)
    this.dropped = new Dropped(db)
    this.order = new RowOrder(db)
    this.reload()
  }

  static markAsNew(meta: Meta): void {
    meta.set(migratedEntry, 0)
  }

  /** For a reader, each time that the owner may have written. */
  reload(): void {
    this.hasTables ||= formatOf(this.db) > 1
    this.books.clear()
    this.isUsed = this.meta.get(forgetsEntry) !== undefined
    this.lastMigratedId = this.meta.get<number>(migratedEntry)
    this.clock.reload()
  }

  get isUnsaved(): boolean {
    return this.behind.size > 0 || this.clock.isUnsaved
  }

  bookOf(collection: CollectionState): Book {
    if (collection.id === 0 || !this.hasTables) return blankBook
    let book = this.books.get(collection.id)
    if (book === undefined) this.books.set(collection.id, (book = loadBook(this.db, collection)))
    return book
  }

  /** For what a crash may lose. It reaches the disk with the next commit. */
  amend(collection: CollectionState, change: Partial<Book>): void {
    const book = this.bookOf(collection)
    if (collection.id === 0 || book.isBroken) return
    if (!this.behind.has(collection.id)) this.behind.set(collection.id, book)
    this.books.set(collection.id, { ...book, ...change })
    this.amended.emit()
  }

  /** Whether the ledger and the table of dots take in all of the collection's rows. */
  isSurveyed(collection: CollectionState): boolean {
    return this.bookOf(collection).notes.isSurveyed ?? (collection.id === 0 || !this.isMigrated(collection))
  }

  isMigrated({ id }: CollectionState): boolean {
    return id <= (this.lastMigratedId ?? Infinity)
  }

  /** The ids of the collections that hold lifetimes, departures or aging values. Each costs one search. */
  collectionsWithStamps(): Set<number> {
    const distinct = (table: string): string => `SELECT min(collection) FROM ${table} UNION ALL
      SELECT (SELECT min(collection) FROM ${table} WHERE collection > id) FROM ${table}_ids WHERE id IS NOT NULL`
    const tables = ['deadlines', 'departures', 'dots']
    const sql = `WITH ${tables.map((table) => `${table}_ids (id) AS (${distinct(table)})`).join(', ')}
      SELECT json_group_array(id) FROM (SELECT id FROM deadlines_ids UNION SELECT id FROM departures_ids UNION
        SELECT id FROM dots_ids WHERE EXISTS (SELECT 1 FROM dots WHERE collection = id AND kind = ${DotKind.value}))`
    return new Set(this.db.json<number[]>(sql))
  }

  collectionsWithOutbox(): Set<number> {
    const unsaved = [...this.behind.keys()].filter((id) => this.books.get(id)?.notes.outbox !== undefined)
    return new Set([...idsWithOutbox(this.db), ...unsaved])
  }

  markAsUsed(): void {
    if (this.isUsed) return
    this.meta.set(forgetsEntry, true)
    this.isUsed = true
    this.firstUsed.emit()
  }

  /** How long a value has left, if it has a lifetime. Time in doubt counts. */
  leftMsOf({ version, row }: Stored): number | undefined {
    const ttlMs = lifetimeOf(version)
    if (ttlMs === undefined) return undefined
    const deadline = this.hasTables ? this.deadlines.of(row) : undefined
    return deadline === undefined ? ttlMs : deadline.lifeMs - Math.max(0, this.clock.nowMs() - deadline.bornMs)
  }

  living(held: readonly Stored[]): readonly Stored[] {
    return held.filter((one) => (this.leftMsOf(one) ?? Infinity) > 0)
  }

  livingKeysIn({ id, keys }: CollectionState): number {
    return this.isUsed && this.deadlines.anyIn(id)
      ? keys - this.deadlines.countExpiredKeys(id, this.clock.nowMs())
      : keys
  }

  /** Up to `most` keys that hold an expired value beside another version. */
  contestedByExpired({ id }: CollectionState, most: number): string[] {
    if (!this.isUsed) return []
    const sql = `SELECT json_group_array(hex(key)) FROM (
      SELECT DISTINCT v.key FROM deadlines d CROSS JOIN versions v ON v.seq = d.seq
      WHERE d.collection = ?1 AND d.told IN (0, 1) AND d.due <= ?2
      AND EXISTS (SELECT 1 FROM versions o WHERE o.collection = ?1 AND o.key = v.key AND o.seq != v.seq) LIMIT ?3)`
    return this.db.json<string[]>(sql, id, this.clock.nowMs(), most).map((hex) => Buffer.from(hex, 'hex').toString())
  }

  /** Until a migrated collection has been read once, the losers of its conflicts beyond the first count too. */
  tombstonesIn(collection: CollectionState): number {
    const { id, versions, keys, conflicts } = collection
    if (versions === keys) return 0
    return this.hasTables && (!this.isMigrated(collection) || this.isSurveyed(collection))
      ? this.dots.countTombstones(id)
      : versions - keys - conflicts
  }

  /** The version as it goes to a peer: with as much of its lifetime as has surely passed. */
  travelling({ version, row }: Stored): Version {
    const ttlMs = lifetimeOf(version)
    const deadline = ttlMs === undefined ? undefined : this.deadlines.of(row)
    if (ttlMs === undefined || deadline === undefined) return version
    return {
      ...version,
      ageMs: Math.min(ttlMs, Math.max(0, ttlMs - deadline.lifeMs) + this.clock.sureAgeOf(deadline.bornMs)),
    }
  }

  /** Starts the part of one transaction. */
  begin(collectionCount: number): HistoryChange {
    const changed = new Map<number, Book>()
    const saved = new Map(this.behind)
    const stamps = { isDue: this.clock.isUnsaved, hasLifetime: false }
    const bookOf = (collection: CollectionState): Book => changed.get(collection.id) ?? this.bookOf(collection)
    return {
      bookOf,
      setBook: (collection, book) => {
        if (!saved.has(collection.id)) saved.set(collection.id, this.bookOf(collection))
        changed.set(collection.id, book)
      },
      nowMs: () => {
        stamps.isDue = true
        return this.clock.nowMs()
      },
      index: (collection, added, removed) => {
        const { agesValues = false } = bookOf(collection).notes
        const isDotted = ({ version }: Stored): boolean => agesValues || version.value === null
        const hasLifetime = ({ version }: Stored): boolean => lifetimeOf(version) !== undefined
        const [dotted, mortal] = [added.filter(isDotted), added.filter(hasLifetime)]
        const bornMs = dotted.length + mortal.length > 0 ? this.clock.nowMs() : 0
        stamps.isDue ||= dotted.length + mortal.length > 0
        stamps.hasLifetime ||= mortal.length > 0
        this.dots.remove(collection.id, removed.filter(isDotted))
        this.dots.add(collection.id, dotted, bornMs)
        this.deadlines.remove(removed.filter(hasLifetime).map(({ row }) => row))
        const lifeOf = (version: Version): number => Math.max(0, (lifetimeOf(version) ?? 0) - (version.ageMs ?? 0))
        this.deadlines.add(
          collection.id,
          mortal.map(({ version, row }) => ({ row, bornMs, lifeMs: lifeOf(version) })),
        )
      },
      stage: () => {
        for (const [id, before] of saved) saveBook(this.db, id, changed.get(id) ?? this.books.get(id) ?? before, before)
        const isFirstUse = stamps.hasLifetime && !this.isUsed
        if (isFirstUse) this.meta.set(forgetsEntry, true)
        if (this.lastMigratedId === undefined) this.meta.set(migratedEntry, collectionCount)
        const noteClockSaved = stamps.isDue ? this.clock.stage() : undefined
        return () => {
          for (const [id, book] of changed) this.books.set(id, book)
          this.behind.clear()
          this.lastMigratedId ??= collectionCount
          noteClockSaved?.()
          this.isUsed ||= isFirstUse
          if (isFirstUse) this.firstUsed.emit()
        }
      },
    }
  }

  /** Within the transaction in which a collection loses a record. */
  distrust(collection: CollectionState): void {
    distrust(this.db, collection)
    this.books.delete(collection.id)
    this.behind.delete(collection.id)
  }
}

/** What one transaction does to the history. */
export interface HistoryChange {
  bookOf(collection: CollectionState): Book
  setBook(collection: CollectionState, book: Book): void
  /** A time of the steady clock that is about to be stored. */
  nowMs(): number
  /** Keeps the dots and the deadlines in step with the rows. */
  index(collection: CollectionState, added: readonly Stored[], removed: readonly Stored[]): void
  /** Saves the rest. Call the result once the transaction has succeeded. */
  stage(): () => void
}

export function lifetimeOf({ value, extensions }: Version): number | undefined {
  return value === null ? undefined : ttlIn(extensions)
}

/** Where a record has been lost, absence no longer means a delete, and the store cannot vouch for its own writes. */
export function distrust(db: Database, collection: CollectionState): void {
  const saved = loadBook(db, collection)
  saveBook(db, collection.id, { ledger: saved.ledger.emptied(), issued: new Map(), notes: saved.notes }, saved)
  retireWriter(new Meta(db))
  for (const table of ['dots', 'deadlines']) {
    const isGone = `NOT EXISTS (SELECT 1 FROM versions WHERE seq = ${table}.seq)`
    db.run(`DELETE FROM ${table} WHERE collection = ? AND ${isGone}`, collection.id)
  }
}

/** The book once these versions are stored, whoever wrote them. */
export function knowing(book: Book, versions: readonly Stored[]): Book {
  const times = new Map<WriterId, number>()
  for (const { version } of versions) {
    for (const { writer, time } of dotsOf(version.clock) ?? [])
      if (time > (times.get(writer) ?? 0)) times.set(writer, time)
  }
  return { ...book, ledger: book.ledger.raised('known', times) }
}

/** The book once the store has made these versions itself, and the stretch that they are all of. */
export function issuing(book: Book, versions: readonly Stored[], writer: WriterId | undefined): [Book, Stretch?] {
  const vouches = book.notes.outbox === undefined
  const through = versions.reduce(
    (last, { version }) => (version.author === writer ? Math.max(last, timeOf(version)) : last),
    0,
  )
  if (writer === undefined || through === 0) {
    const areBaselines = vouches && versions.some(({ version }) => version.author === null)
    return [areBaselines ? { ...book, ledger: book.ledger.raised('seen', [[baselineWriter, 1]]) } : book]
  }
  const ledger = book.ledger.raised(vouches ? 'seen' : 'known', [[writer, through]])
  const issued = new Map(book.issued).set(writer, through)
  return [
    { ...book, ledger, issued },
    { writer, after: book.issued.get(writer) ?? 0, through },
  ]
}

/** Another store has written under one of this one's ids, so this one cannot vouch for that id. */
export function disowning(book: Book, writer: WriterId): Book {
  const issued = new Map(book.issued)
  issued.delete(writer)
  const ledger = book.ledger.replacing([[writer, { ...blankEntry, known: book.ledger.of(writer).known }]])
  return { ledger, issued, notes: book.notes }
}
