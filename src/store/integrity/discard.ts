import type { Runtime } from '../../model/runtime.js'
import type { History } from '../commit/history.js'
import type { Database } from '../sqlite/database.js'
import { Meta } from '../sqlite/meta.js'
import { type CollectionState, saveCollection, Tally } from '../tables/catalog.js'
import { renewEpoch } from '../tables/epoch.js'
import type { RowNumber } from '../tables/places.js'
import type { Records } from '../tables/records.js'
import { type Stored, VersionTable } from '../tables/version-table.js'

/** Reads every version that is about to go. Nothing is removed unless it succeeds. */
export type Keeper = (pages: Iterable<Stored[]>) => Promise<void>

/** The feed of changes has no row for a key that is simply gone, so this also makes every earlier cursor stale. */
export async function discardRows(
  { db, records, history, runtime }: { db: Database; records: Records; history: History; runtime: Runtime },
  collection: CollectionState,
  rows: readonly RowNumber[],
  keep: Keeper,
): Promise<number> {
  const removed = new Set<RowNumber>()
  const tally = new Tally(collection)
  const counting = function* (): Generator<Stored[]> {
    for (const page of records.inRows(collection, rows)) {
      for (const { row, version } of page) {
        const before = records.ofKey(collection, version.key).filter((one) => !removed.has(one.row))
        const after = before.filter((one) => one.row !== row)
        removed.add(row)
        tally.count(before, -1)
        tally.count(after, 1)
      }
      yield page
    }
  }
  await keep(counting())
  db.transaction(() => {
    new VersionTable(db).remove([...removed])
    saveCollection(db, { ...collection, ...tally.totals })
    history.distrust(collection)
    renewEpoch(new Meta(db), runtime)
  })
  return removed.size
}
