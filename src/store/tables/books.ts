import { ByteReader, ByteWriter, noBytes } from '../../model/bytes.js'
import type { WriterId } from '../../model/clock.js'
import { sha256 } from '../../model/hash.js'
import { readEntry, writeEntry } from '../../model/ledger-bytes.js'
import { type Entry, Ledger } from '../../model/ledger.js'
import type { Database } from '../sqlite/database.js'
import type { CollectionState } from './catalog.js'

/** How far a send-only collection has been uploaded, and dropped. */
export interface OutboxNotes {
  readonly sentRow: number
  readonly droppedRow: number
  /** By writer id in hex: where the next stretch starts. */
  readonly sentTimes: Readonly<Record<string, number>>
  /** The same ids: a time beyond that start of which some versions are gone, since a parcel ended among them. */
  readonly droppedTimes?: Readonly<Record<string, number>>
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

type Row = readonly [id: number, hexWriter: string, hexEntry: string]

/** A collection that is no whole number reads as 0, under which no row passes its checksum. */
const rowsOf = (source: string): string =>
  `SELECT json_group_array(json_array(iif(typeof(collection) = 'integer', collection, 0), hex(writer), hex(entry)))
   FROM (${source})`
const ownAndNeighbours = rowsOf(`SELECT * FROM ledgers WHERE collection = ?1 UNION ALL
  SELECT * FROM (SELECT * FROM ledgers WHERE collection < ?1 ORDER BY collection DESC, writer DESC LIMIT 1) UNION ALL
  SELECT * FROM (SELECT * FROM ledgers WHERE collection >= ?1 ORDER BY collection, writer
    LIMIT 1 OFFSET (SELECT count(*) FROM ledgers WHERE collection = ?1))`)
/** The writer of a row without an entry, which says that its book has lost a row. */
const lossMark = '00'

const isLossMark = ([, hexWriter, hexEntry]: Row): boolean => hexWriter === lossMark && hexEntry === ''

function opened([id, hexWriter, hexEntry]: Row): { writer: WriterId; body: Buffer } | undefined {
  const writer = Buffer.from(hexWriter, 'hex').toString('latin1') as WriterId
  const bytes = Buffer.from(hexEntry, 'hex')
  const body = bytes.subarray(checkBytes)
  return bytes.toString('latin1', 0, checkBytes) === checkOf(id, writer, body) ? { writer, body } : undefined
}

/**
 * A row for each writer, and one with no writer for the notes. Each has a checksum: a time that rose would drop data.
 * So could a row that is missed, and a search that damage misleads ends next to it, so the rows on either side count too.
 */
export function loadBook(db: Database, { id, lastRow }: CollectionState): Book {
  const entries = new Map<WriterId, Entry>()
  const issued = new Map<WriterId, number>()
  let notes: Notes = {}
  for (const row of db.json<Row[]>(ownAndNeighbours, id)) {
    const sound = opened(row)
    if (row[0] !== id && (sound !== undefined || isLossMark(row))) continue
    if (sound === undefined)
      return { ...blankBook, notes: { isSurveyed: false, forgottenRow: lastRow }, isBroken: true }
    const { writer, body } = sound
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
  if (saved.isBroken) {
    clearDamagedRows(db)
    db.run('DELETE FROM ledgers WHERE collection = ?', id)
  }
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

/** The ids of the books that may lack a row. A damaged row cannot say whose it is, so its neighbours' are among them. */
export function idsOfBrokenBooks(db: Database): Set<number> {
  return brokenAmong(allRows(db))
}

/** Within a transaction: takes out every damaged row. Each book that it may have been of stays broken until it is saved. */
export function clearDamagedRows(db: Database): void {
  const rows = allRows(db)
  const sound = rows.filter((row) => opened(row) !== undefined)
  if (sound.length === rows.filter((row) => !isLossMark(row)).length) return
  const marks = Array.from(brokenAmong(rows), (id): Row => [id, lossMark, ''])
  db.exec('DELETE FROM ledgers')
  db.run(
    `INSERT OR REPLACE INTO ledgers SELECT value ->> 0, unhex(value ->> 1), unhex(value ->> 2) FROM json_each(?)
     WHERE value ->> 2 != '' OR value ->> 0 IN (SELECT id FROM collections)`,
    JSON.stringify([...sound, ...marks]),
  )
}

/** Within a transaction: removes the books of collections that are lost, before others take their ids. Returns whether there were any. */
export function removeStrayBooks(db: Database): boolean {
  const strays = 'FROM ledgers WHERE collection NOT IN (SELECT id FROM collections)'
  if (db.aggregate<[number]>(`SELECT count(*) ${strays}`)[0] === 0) return false
  clearDamagedRows(db)
  db.run(`DELETE ${strays}`)
  return true
}

function allRows(db: Database): Row[] {
  return db.json<Row[]>(rowsOf('SELECT * FROM ledgers'))
}

function brokenAmong(rows: readonly Row[]): Set<number> {
  const suspects = rows.flatMap((row, at) =>
    isLossMark(row) ? [row] : opened(row) === undefined ? rows.slice(Math.max(0, at - 1), at + 2) : [],
  )
  return new Set(suspects.map(([id]) => id))
}

export function idsWithOutbox(db: Database): number[] {
  const sql = `SELECT json_group_array(collection) FROM ledgers WHERE length(writer) = 0 AND instr(entry, ?) > 0`
  return db.json<number[]>(sql, Buffer.from('"outbox":'))
}
