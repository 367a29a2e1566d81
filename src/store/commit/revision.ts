import { compareKeys } from '../../model/key-order.js'
import type { Hashed } from '../../model/hash.js'
import { merge } from '../../model/merge.js'
import type { Database } from '../sqlite/database.js'
import type { Book, Notes } from '../tables/books.js'
import { type CollectionState, saveCollection, Tally } from '../tables/catalog.js'
import type { Departure, Departures } from '../tables/departures.js'
import { Edits, mayHaveEdits } from '../tables/edits.js'
import type { RowNumber } from '../tables/places.js'
import type { Records } from '../tables/records.js'
import { type Stored, VersionTable } from '../tables/version-table.js'
import type { HistoryChange } from './history.js'

export interface RevisionParts {
  readonly db: Database
  readonly records: Records
  readonly departures: Departures
  readonly history: HistoryChange
}

/** One transaction that changes a collection other than by merging. Nothing else takes a live version away. */
export class Revision {
  readonly added: Stored[] = []
  readonly removed: Stored[] = []
  private readonly parts: RevisionParts
  private readonly before: CollectionState
  private readonly tally: Tally
  private readonly departed: Departure[] = []
  private lastRow: number

  /** `lastRow` is that of the whole store. */
  constructor(parts: RevisionParts, collection: CollectionState, lastRow: number) {
    this.parts = parts
    this.before = collection
    this.tally = new Tally(collection)
    this.lastRow = lastRow
  }

  get book(): Book {
    return this.parts.history.bookOf(this.before)
  }

  nowMs(): number {
    return this.parts.history.nowMs()
  }

  change(change: Partial<Book>): void {
    this.parts.history.setBook(this.before, { ...this.book, ...change, isBroken: undefined })
  }

  note(notes: Notes): void {
    this.change({ notes: { ...this.book.notes, ...notes } })
  }

  /** Takes out those of these versions that are still stored, and returns them. `successorOf` may put another in. */
  remove(versions: readonly Stored[], successorOf?: (gone: Stored) => Hashed | undefined): Stored[] {
    const { db, records, history } = this.parts
    // They were read before this transaction, and the collection may have been hashed anew since.
    if (versions.length === 0 || this.before.hasher.hash(versions[0].version) !== versions[0].hash) return []
    const byRow = new Map(versions.map((one) => [one.row, one]))
    const keys = [...new Set(versions.map(({ version }) => version.key))].sort(compareKeys)
    const [gone, come]: Stored[][] = [[], []]
    for (const places of records.placesOfKeys(this.before, keys).values()) {
      const going = places.flatMap(({ row }) => byRow.get(row) ?? [])
      const staying = records.load(
        this.before,
        places.filter(({ row }) => !byRow.has(row)),
      )
      const successors = going.flatMap((one) => successorOf?.(one) ?? [])
      const after = merge<Hashed>(staying, successors)
      this.tally.count([...going, ...staying], -1)
      this.tally.count(after, 1)
      gone.push(...going, ...staying.filter((one) => !after.includes(one)))
      come.push(...successors.filter((one) => after.includes(one)).map((one) => ({ ...one, row: this.nextRow() })))
    }
    const table = new VersionTable(db)
    table.remove(gone.map(({ row }) => row))
    new Edits(db).remove(gone.filter(mayHaveEdits).map(({ row }) => row))
    table.insert(this.before, come)
    history.index(this.before, come, gone)
    for (const one of gone) this.removed.push(one)
    for (const one of come) this.added.push(one)
    // A watcher that has not read a tombstone yet never will.
    const forgottenRow = gone.reduce(
      (last, { version, row }) => (version.value === null ? Math.max(last, row) : last),
      0,
    )
    if (forgottenRow > (this.book.notes.forgottenRow ?? 0)) this.note({ forgottenRow })
    return gone
  }

  /** Tells watchers that a key has lost a value. */
  depart(key: string, isExpiry: boolean): void {
    this.departed.push({ key, isExpiry, row: this.nextRow() })
  }

  /** Saves what is left to save, and returns the collection as it will be. */
  finish(): CollectionState {
    const { db, departures } = this.parts
    const { before, departed } = this
    const tookRows = departed.length + this.added.length > 0
    if (!tookRows && this.removed.length === 0) return before
    if (departed.length > 0) departures.add(before.id, departed, this.nowMs())
    const after = { ...before, ...this.tally.totals, lastRow: tookRows ? this.lastRow : before.lastRow }
    saveCollection(db, after)
    return after
  }

  private nextRow(): RowNumber {
    return ++this.lastRow as RowNumber
  }
}
