import { ByteReader, ByteWriter, noBytes } from '../../model/bytes.js'
import type { WriterId } from '../../model/clock.js'
import { sha256 } from '../../model/hash.js'
import { type Entry, Ledger, readEntry, writeEntry } from '../../model/ledger.js'
import type { Database } from '../sqlite/database.js'
import type { CollectionState } from './catalog.js'

/** How far a send-only collection has been uploaded, and dropped. */
export interface OutboxNotes {
  readonly sentRow: number
  readonly droppedRow: number
  /** By writer id in hex: where the next stretch starts. */
  readonly sentTimes: Readonly<Record<string, number>>
  /** By when on the steady clock the rows up to some had been delivered. */
  readonly receipts: readonly (readonly [row: number, atMs: number])[]
}

export interface Notes {
  /** The table of dots lists the values too, and not only the tombstones. */
  readonly agesValues?: boolean | undefined
  /** Whether that table and the ledger take in every row. Unset, it depends on when the collection was made. */
  readonly isSurveyed?: boolean | undefined
  /** The latest row that told of a delete, and is gone. */
  readonly forgottenRow?: number | undefined
  readonly outbox?: OutboxNotes | undefined
}

/** All that a store keeps about one collection's past. Immutable. */
export interface Book {
  readonly ledger: Ledger
  /** The last time that this store has issued in the collection, under each id whose versions it can all account for. */
  readonly issued: ReadonlyMap<WriterId, number>
  readonly notes: Notes
  /** A row has failed its checksum, and the book was read as blank. */
  readonly isBroken?: true | undefined
}

export const blankBook: Book = { ledger: Ledger.empty, issued: new Map(), notes: {} }
const checkBytes = 4

const checkOf = (id: number, writer: string, body: Uint8Array): string =>
  sha256(Buffer.concat([Buffer.from(`${id}/${writer}`, 'latin1'), body])).slice(0, checkBytes)

/** A row for each writer, and one with no writer for the notes. Each has a checksum: a time that rose would drop data. */
export function loadBook(db: Database, { id, lastRow }: CollectionState): Book {
  const sql = 'SELECT json_group_array(json_array(hex(writer), hex(entry))) FROM ledgers WHERE collection = ?'
  const entries = new Map<WriterId, Entry>()
  const issued = new Map<WriterId, number>()
  let notes: Notes = {}
  for (const [hexWriter, hexEntry] of db.json<[string, string][]>(sql, id)) {
    const writer = Buffer.from(hexWriter, 'hex').toString('latin1') as WriterId
    const bytes = Buffer.from(hexEntry, 'hex')
    const body = bytes.subarray(checkBytes)
    if (bytes.toString('latin1', 0, checkBytes) !== checkOf(id, writer, body)) {
      return { ...blankBook, notes: { isSurveyed: false, forgottenRow: lastRow }, isBroken: true }
    }
    if (writer === '') {
      notes = JSON.parse(body.toString()) as Notes
      continue
    }
    const input = new ByteReader(body)
    entries.set(writer, readEntry(input))
    if (!input.atEnd) issued.set(writer, input.varint())
  }
  return entries.size === 0 ? { ...blankBook, notes } : { ledger: new Ledger(entries), issued, notes }
}

/** Within a transaction: writes the rows that differ from those of `saved`. */
export function saveBook(db: Database, id: number, book: Book, saved: Book): void {
  const save = (writer: string, body: Uint8Array): void => {
    const row = Buffer.concat([Buffer.from(checkOf(id, writer, body), 'latin1'), body])
    db.run('INSERT OR REPLACE INTO ledgers VALUES (?, ?, ?)', id, writer ? Buffer.from(writer, 'latin1') : noBytes, row)
  }
  if (saved.isBroken) db.run('DELETE FROM ledgers WHERE collection = ?', id)
  if (saved.isBroken || book.notes !== saved.notes) save('', Buffer.from(JSON.stringify(book.notes)))
  for (const [writer, entry] of book.ledger.entries) {
    const issued = book.issued.get(writer)
    if (entry === saved.ledger.entries.get(writer) && issued === saved.issued.get(writer)) continue
    const out = new ByteWriter(64)
    writeEntry(out, entry)
    if (issued !== undefined) out.varint(issued)
    save(writer, out.finish())
  }
}

export function idsWithOutbox(db: Database): number[] {
  const sql = `SELECT json_group_array(collection) FROM ledgers WHERE length(writer) = 0 AND instr(entry, ?) > 0`
  return db.json<number[]>(sql, Buffer.from('"outbox":'))
}
