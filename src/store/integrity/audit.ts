import { noBytes } from '../../model/bytes.js'
import { merge } from '../../model/merge.js'
import type { Runtime } from '../../model/runtime.js'
import type { Database } from '../sqlite/database.js'
import { Meta } from '../sqlite/meta.js'
import { checkPages } from '../sqlite/schema.js'
import {
  type CollectionState,
  loadCollections,
  noTotals,
  saveCollection,
  Tally,
  type Totals,
} from '../tables/catalog.js'
import { indexIsSound, rebuildIndex } from '../tables/key-index.js'
import { inLoads, type RowNumber } from '../tables/places.js'
import { rowsPerPage } from '../tables/records.js'
import { afterAllKeys, type Stored, VersionTable } from '../tables/version-table.js'

export interface Audit {
  /** Of the intact versions that nothing supersedes. */
  readonly totals: Totals
  readonly damagedRows: RowNumber[]
  /** Rows that a damaged index hid from the write that replaced them. */
  readonly supersededRows: RowNumber[]
  readonly lastRow: number
}

/** Checks every version of a collection against its hash. The caller keeps the collection from changing meanwhile. */
export async function auditCollection(
  db: Database,
  collection: CollectionState,
  runtime: Runtime,
  signal?: AbortSignal,
): Promise<Audit> {
  const table = new VersionTable(db)
  const tally = new Tally(noTotals)
  const damagedRows: RowNumber[] = []
  const supersededRows: RowNumber[] = []
  let lastRow = 0
  let group: Stored[] = []
  const countGroup = (): void => {
    const survivors = merge([], group)
    tally.count(survivors, 1)
    for (const one of group) if (!survivors.includes(one)) supersededRows.push(one.row)
    group = []
  }
  for (let from = noBytes; from !== afterAllKeys;) {
    const { rows, next } = table.idsFrom(collection, from, rowsPerPage)
    lastRow = Math.max(lastRow, ...rows)
    for (const run of inLoads(table.placesOfRows(rows), (place) => place.bytes)) {
      const loaded = table.load(collection, run)
      damagedRows.push(...loaded.damagedRows)
      for (const one of loaded.good) {
        if (group[0]?.version.key !== one.version.key) countGroup()
        group.push(one)
      }
      await runtime.breathe()
      signal?.throwIfAborted()
    }
    from = next
  }
  countGroup()
  return { totals: tally.totals, damagedRows, supersededRows, lastRow }
}

export function isSound({ totals, damagedRows, supersededRows, lastRow }: Audit, saved: CollectionState): boolean {
  const sameTotals = (Object.keys(noTotals) as (keyof Totals)[]).every((name) => totals[name] === saved[name])
  return sameTotals && damagedRows.length + supersededRows.length === 0 && lastRow <= saved.lastRow
}

/** Moves damaged rows out of a collection, keeping their bytes, and saves totals counted from what is left. `onLoss` commits with that. */
export async function mendCollection(
  db: Database,
  collection: CollectionState,
  runtime: Runtime,
  onLoss: () => void,
): Promise<void> {
  if (collection.id === 0) return
  // The cache may hold a page as it was before the disk damaged it.
  db.exec('PRAGMA shrink_memory')
  checkPages(db)
  if (!indexIsSound(db)) {
    const secret = Buffer.from(new Meta(db).require<string>('secret'), 'base64')
    rebuildIndex(db, [...loadCollections(db, secret).values()])
  }
  const { totals, damagedRows, supersededRows, lastRow } = await auditCollection(db, collection, runtime)
  db.transaction(() => {
    const copy = 'INSERT OR REPLACE INTO damaged SELECT * FROM versions WHERE seq IN (SELECT value FROM json_each(?))'
    db.run(copy, JSON.stringify(damagedRows))
    new VersionTable(db).remove([...damagedRows, ...supersededRows])
    saveCollection(db, { ...collection, ...totals, lastRow: Math.max(lastRow, collection.lastRow) })
    if (damagedRows.length > 0 || totals.digest !== collection.digest) onLoss()
  })
}
