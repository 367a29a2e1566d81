import { noBytes } from '../model/bytes.js'
import type { Runtime } from '../model/runtime.js'
import { type Collection, noTotals, saveCollection, Tally, type Totals } from './catalog.js'
import type { Database } from './database.js'
import { rowsPerPage } from './records.js'
import { afterAllKeys, inLoads, type Stored, VersionTable } from './version-table.js'

export interface Audit {
  /** Of the intact versions. */
  readonly totals: Totals
  readonly damagedRows: number[]
  /** Whether the index has each version under its own key and id. */
  readonly indexIsSound: boolean
}

/** Checks every version of a collection against its hash. The caller keeps the collection from changing meanwhile. */
export async function auditCollection(
  db: Database,
  collection: Collection,
  runtime: Runtime,
  signal?: AbortSignal,
): Promise<Audit> {
  const table = new VersionTable(db)
  const tally = new Tally(noTotals)
  const damagedRows: number[] = []
  let group: Stored[] = []
  let indexIsSound = true
  for (let from = noBytes; from !== afterAllKeys;) {
    const { rows, next } = table.idsFrom(collection, from, rowsPerPage)
    for (const run of inLoads(table.placesOfRows(rows), (place) => place.bytes)) {
      const loaded = table.load(collection, run)
      damagedRows.push(...loaded.damagedRows)
      indexIsSound &&= table.areIndexed(loaded.good.map((one) => one.row))
      for (const one of loaded.good) {
        if (group[0]?.version.key !== one.version.key) {
          tally.count(group, 1)
          group = []
        }
        group.push(one)
      }
      await runtime.breathe()
      signal?.throwIfAborted()
    }
    from = next
  }
  tally.count(group, 1)
  return { totals: tally.totals, damagedRows, indexIsSound }
}

export function sameTotals(a: Totals, b: Totals): boolean {
  return a.digest === b.digest && a.versions === b.versions && a.keys === b.keys && a.conflicts === b.conflicts
}

/** Moves damaged rows out of a collection, keeping their bytes, and saves totals counted from what is left. */
export async function mendCollection(db: Database, collection: Collection, runtime: Runtime): Promise<void> {
  if (collection.id === 0) return
  // The flipped bit may be in a key or an id, where the index and the table then disagree and no delete would work.
  db.exec('REINDEX versions_by_key')
  const { totals, damagedRows } = await auditCollection(db, collection, runtime)
  db.transaction(() => {
    const copy = 'INSERT OR REPLACE INTO damaged SELECT * FROM versions WHERE seq IN (SELECT value FROM json_each(?))'
    db.run(copy, JSON.stringify(damagedRows))
    new VersionTable(db).remove(damagedRows)
    saveCollection(db, { ...collection, ...totals })
  })
}
