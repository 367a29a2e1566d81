// Damage in the tables by which a store forgets. Each mending errs towards keeping versions longer.
import type { Runtime } from '../../model/runtime.js'
import type { Signal } from '../../model/signal.js'
import { type History, lifetimeOf } from '../commit/history.js'
import type { Revision } from '../commit/revision.js'
import { retireWriter } from '../commit/writer.js'
import type { Database } from '../sqlite/database.js'
import { Meta } from '../sqlite/meta.js'
import { checkPages } from '../sqlite/schema.js'
import { clearDamagedRows, idsOfBrokenBooks } from '../tables/books.js'
import type { CollectionState } from '../tables/catalog.js'
import { renewEpoch } from '../tables/epoch.js'
import { pausesAreSound, removeFaultyPauses } from '../tables/pauses.js'
import type { RowNumber } from '../tables/places.js'
import { allKeys, type KeyRange, type Records } from '../tables/records.js'
import type { DamageLog } from './damage-log.js'

export type HistoryTable = 'ledgers' | 'pauses' | 'dots' | 'deadlines' | 'departures' | 'dropped'

export interface MendableStore {
  readonly history: History
  readonly records: Records
  readonly damage: DamageLog
  readonly rebuilt: Signal<string>
  collection(name: string): CollectionState
  collections(): CollectionState[]
  revise<T>(name: string, work: (revision: Revision) => T): Promise<T>
}

/** No collection has this name. */
const wholeStore = ''

/** The steady clock is saved with every time that is taken from it. */
const latestMsOf = (db: Database): number => new Meta(db).get<{ atMs: number }>('clock')?.atMs ?? Infinity

const damagedDropped = ({ dropped }: History): number[] => dropped.ids().filter((id) => !dropped.intact(id))

export function faultyTables(db: Database, history: History): HistoryTable[] {
  if (!history.hasTables) return []
  const latestMs = latestMsOf(db)
  const isSound: Record<HistoryTable, boolean> = {
    ledgers: idsOfBrokenBooks(db).size === 0,
    pauses: pausesAreSound(db),
    dots: history.dots.collectionsWithFaults(latestMs).length === 0,
    deadlines: history.deadlines.areSound(),
    departures: history.departures.areSound(latestMs),
    dropped: damagedDropped(history).length === 0,
  }
  return (Object.keys(isSound) as HistoryTable[]).filter((table) => !isSound[table])
}

/** The records must be sound, or set aside. */
export async function mendHistory(db: Database, store: MendableStore, runtime: Runtime): Promise<void> {
  const { history } = store
  const meta = new Meta(db)
  const among = (ids: ReadonlySet<number>): CollectionState[] => store.collections().filter(({ id }) => ids.has(id))
  // The cache may hold a page as it was before the disk damaged it.
  db.exec('PRAGMA shrink_memory')
  checkPages(db)
  const faulty = faultyTables(db, history)
  const changed = await store.revise(wholeStore, () => {
    const broken = among(idsOfBrokenBooks(db))
    clearDamagedRows(db)
    for (const collection of broken) history.distrust(collection)
    if (faulty.includes('pauses')) removeFaultyPauses(db)
    // Without its pauses, the store might not notice that it shares the id.
    if (faulty.includes('pauses') || faulty.includes('ledgers')) retireWriter(meta)
    if (faulty.includes('dropped')) for (const id of damagedDropped(history)) history.dropped.remove(id)
    if (!faulty.includes('departures')) return broken
    history.departures.clear()
    renewEpoch(meta, runtime)
    return store.collections()
  })
  for (const { name } of changed) store.rebuilt.emit(name)
  if (faulty.includes('dots')) {
    // In this order, a crash leaves the damage to be found again.
    for (const { name } of among(new Set(history.dots.collectionsWithFaults(latestMsOf(db))))) {
      await store.revise(name, (revision) => revision.book.isBroken ?? revision.note({ isSurveyed: false }))
    }
    await store.revise(wholeStore, () => history.dots.removeFaulty(latestMsOf(db)))
  }
  if (faulty.includes('deadlines')) {
    await store.revise(wholeStore, () => history.deadlines.removeFaulty())
    for (const { name } of store.collections()) await restartLifetimes(store, name, runtime)
  }
}

/** A value that has lost its deadline gets its whole lifetime again. */
async function restartLifetimes(store: MendableStore, name: string, runtime: Runtime): Promise<void> {
  const { deadlines } = store.history
  for (let range: KeyRange | undefined = allKeys; range !== undefined; await runtime.breathe()) {
    const from: KeyRange = range
    range = await store.revise(name, (revision) => {
      const collection = store.collection(name)
      const { groups, rest } = store.records.page(collection, from)
      const restarted = groups.flat().flatMap(({ version, row }) => {
        const lifeMs = lifetimeOf(version)
        return lifeMs === undefined || deadlines.of(row) ? [] : { row, bornMs: revision.nowMs(), lifeMs }
      })
      deadlines.add(collection.id, restarted)
      return rest
    })
  }
}

/** A damaged record that the cluster has deleted and forgotten will never be sent again, so its key stops waiting for it. */
export async function releaseForgotten(store: MendableStore): Promise<void> {
  const { damage, history } = store
  if (!damage.any) return
  const forgotten = (): RowNumber[] =>
    store.collections().flatMap((collection) => damage.coveredIn(collection, () => history.bookOf(collection).ledger))
  if (forgotten().length === 0) return
  await store.revise(wholeStore, () => damage.remove(forgotten()))
  damage.reload()
}
