import type { Runtime } from '../model/runtime.js'
import { saveCollection, Tally } from './tables/catalog.js'
import { renewEpoch, type Store } from './store.js'
import { type Stored, VersionTable } from './tables/version-table.js'

/**
 * Takes versions out of a collection, as if they had never come. `keep` reads them first, and nothing is removed
 * unless it succeeds. Returns how many went.
 *
 * The feed of changes has no row for a key that is simply gone, so every earlier cursor is made stale.
 */
export async function discardRows(
  store: Store,
  runtime: Runtime,
  { collection: name, rows }: { collection: string; rows: readonly number[] },
  keep: (pages: Iterable<Stored[]>) => Promise<void>,
): Promise<number> {
  const removed = new Set<number>()
  await store.rebuild(name, async (collection) => {
    const tally = new Tally(collection)
    const counting = function* (): Generator<Stored[]> {
      for (const page of store.records.inRows(collection, rows)) {
        for (const { row, version } of page) {
          const before = store.records.ofKey(collection, version.key).filter((one) => !removed.has(one.row))
          removed.add(row)
          tally.count(before, -1)
          tally.count(
            before.filter((one) => one.row !== row),
            1,
          )
        }
        yield page
      }
    }
    await keep(counting())
    store.db.transaction(() => {
      new VersionTable(store.db).remove([...removed])
      saveCollection(store.db, { ...collection, ...tally.totals })
      renewEpoch(store.meta, runtime)
    })
  })
  return removed.size
}
