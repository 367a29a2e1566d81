import { hasCode } from '../../model/errors.js'
import { Multimap } from '../../model/multimap.js'
import { History, lifetimeOf } from '../../store/commit/history.js'
import { PeerOrigin } from '../../store/commit/origin.js'
import { receiving } from '../../store/commit/proposals.js'
import { retireWriter } from '../../store/commit/writer.js'
import { Database } from '../../store/sqlite/database.js'
import { Meta } from '../../store/sqlite/meta.js'
import { createSchema } from '../../store/sqlite/schema.js'
import { Store } from '../../store/store.js'
import { type CollectionState, saveCollection } from '../../store/tables/catalog.js'
import { Deadlines } from '../../store/tables/deadlines.js'
import { Dropped } from '../../store/tables/dropped.js'
import { renewEpoch } from '../../store/tables/epoch.js'
import { inLoads, type RowNumber } from '../../store/tables/places.js'
import { rowsPerPage } from '../../store/tables/records.js'
import { type Stored, VersionTable } from '../../store/tables/version-table.js'
import { recoverBookkeeping, saveBookkeeping } from '../folder/bookkeeping.js'
import { bindingEntry, lockFolder } from '../folder/folder.js'
import { createPrivateFile, onDisk, removeDatabase } from '../system/files.js'
import { pathsIn } from '../system/paths.js'
import { systemRuntime } from '../system/system-runtime.js'
import { asideSuffix, replaceStore } from './store-swap.js'

export interface SalvageResult {
  readonly kept: number
  /** Versions that the old store counted, and that could not be read. */
  readonly lost: number
  /** Where the damaged store has been put. */
  readonly previous: string
}

/** The versions come as a peer's would, so they are hashed and merged like any others. */
const origin = new PeerOrigin('')

/**
 * Replaces a store whose pages are damaged by a new one, with the node's identity and every record that still passes
 * its hash. The old file is set aside. As after a restore, the node takes a new writer id, and old cursors are refused.
 * No ledger is carried over, since the new store may lack any record.
 */
export async function salvage(dir: string): Promise<SalvageResult> {
  const paths = pathsIn(dir)
  const draft = `${paths.store}.salvaging`
  const lock = await lockFolder(dir, 500)
  try {
    onDisk(`write ${draft}`, () => createPrivateFile(draft))
    const [from, to] = [new Database(paths.store), new Database(draft)]
    const counts = await copyIntact(from, to).finally(() => [from, to].forEach((db) => db.close()))
    const suffix = asideSuffix('repair')
    onDisk(`replace ${paths.store}`, () => replaceStore(paths.store, draft, suffix))
    return { ...counts, previous: paths.store + suffix }
  } finally {
    removeDatabase(draft)
    lock.release()
  }
}

async function copyIntact(from: Database, to: Database): Promise<{ kept: number; lost: number }> {
  // With this, SQLite reads a file that is shorter than its header says, or whose schema is partly unreadable.
  unlessDamaged(() => from.exec('PRAGMA writable_schema = ON; PRAGMA cell_size_check = ON; PRAGMA query_only = ON'))
  const bookkeeping = recoverBookkeeping(from)
  createSchema(to, () => {
    const meta = new Meta(to)
    saveBookkeeping(to, bookkeeping)
    meta.delete(bindingEntry)
    retireWriter(meta)
    History.markAsNew(meta)
    renewEpoch(meta, systemRuntime)
  })
  const store = new Store(to, { runtime: systemRuntime, binding: '' })
  const table = new VersionTable(from)
  const candidates = new Multimap<number, CollectionState>()
  for (const collection of bookkeeping.candidates) candidates.add(collection.id, collection)
  for (const rows of pagesOfRows(from, bookkeeping.lastRow)) {
    for (const collection of [...rows.keys()].flatMap((id) => [...candidates.get(id)])) {
      for (const intact of intactAmong(table, collection, rows.get(collection.id) ?? [])) {
        await store.commit(collection.name, () => receiving(intact.map((one) => one.version)), origin)
        // Deadlines are times of the steady clock, and mean nothing without it.
        if (bookkeeping.entries.has('clock')) copyDeadlines(from, to, store, collection.name, intact)
      }
    }
  }
  const kept = store.collections().reduce((sum, { versions }) => sum + versions, 0)
  await store.close()
  copyDropped(from, to, store, candidates)
  return { kept, lost: Math.max(0, bookkeeping.versions - kept) }
}

/** A value whose deadline cannot be read keeps the whole lifetime that its commit has just given it. */
function copyDeadlines(from: Database, to: Database, store: Store, name: string, copied: readonly Stored[]): void {
  const old = new Deadlines(from)
  const collection = store.collection(name)
  const deadlines = copied.flatMap(({ version, hash, row }) => {
    if (lifetimeOf(version) === undefined) return []
    const [deadline] = unlessDamaged(() => [old.of(row)]) ?? [unlessDamaged(() => old.withoutIndex(row))]
    const stored = store.records.ofKey(collection, version.key).find((one) => one.hash === hash)
    return deadline && stored ? { ...deadline, row: stored.row } : []
  })
  if (deadlines.length > 0) to.transaction(() => store.history.deadlines.add(collection.id, deadlines))
}

/** No peer has these values any more. */
function copyDropped(from: Database, to: Database, store: Store, candidates: Multimap<number, CollectionState>): void {
  const old = new Dropped(from)
  const emptied = new Map<string, number>()
  const idOf = (collection: CollectionState): number => {
    if (collection.id !== 0) return collection.id
    const id = emptied.get(collection.name) ?? store.collectionCount + emptied.size + 1
    emptied.set(collection.name, id)
    saveCollection(to, { ...collection, id })
    return id
  }
  to.transaction(() => {
    for (const id of unlessDamaged(() => old.ids()) ?? []) {
      const found = unlessDamaged(() => old.intact(id))
      const named = Array.from(candidates.get(found?.collection ?? 0), ({ name }) => store.collection(name))
      const collection = named.find((one) => one.id !== 0) ?? named.at(0)
      if (found && collection) store.history.dropped.add({ ...found, collection: idOf(collection) }, found.value)
    }
  })
}

/** Rows by collection, a page at a time. A stretch that cannot be read is halved, until the fault is stepped over. */
function* pagesOfRows(db: Database, lastRow: number): Generator<Map<number, RowNumber[]>> {
  const sql = `SELECT json_group_array(json_array(seq, CAST(collection AS INTEGER))) FROM versions NOT INDEXED
               WHERE seq > ? AND seq <= ?`
  for (let after = 0, span = rowsPerPage; after < lastRow;) {
    const found = unlessDamaged(() => db.json<[RowNumber, number][]>(sql, after, after + span))
    if (found === undefined && span > 1) {
      span /= 2
      continue
    }
    const page = new Map<number, RowNumber[]>()
    for (const [row, id] of found ?? []) if (page.get(id)?.push(row) === undefined) page.set(id, [row])
    yield page
    after += span
    if (found !== undefined) span = Math.min(2 * span, rowsPerPage)
  }
}

function* intactAmong(
  table: VersionTable,
  collection: CollectionState,
  rows: readonly RowNumber[],
): Generator<Stored[]> {
  const places = rows.flatMap((row) => unlessDamaged(() => table.placesOfRows([row])) ?? [])
  for (const run of inLoads(places, (place) => place.bytes)) {
    yield (
      unlessDamaged(() => table.load(collection, run).good) ??
      run.flatMap((place) => unlessDamaged(() => table.load(collection, [place]).good) ?? [])
    )
  }
}

function unlessDamaged<T>(read: () => T): T | undefined {
  try {
    return read()
  } catch (error) {
    if (hasCode(error, 'DAMAGED', 'STORAGE_FAILED')) return undefined
    throw error
  }
}
