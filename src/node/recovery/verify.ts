import { hasCode } from '../../model/errors.js'
import { auditCollection, isSound } from '../../store/integrity/audit.js'
import { faultyTables } from '../../store/integrity/history-faults.js'
import { copiesAgree } from '../../store/sqlite/copies.js'
import type { Database } from '../../store/sqlite/database.js'
import { checkPages, openDatabase } from '../../store/sqlite/schema.js'
import { Store } from '../../store/store.js'
import { indexIsSound } from '../../store/tables/key-index.js'
import type { VerifyResult } from '../public/types.js'
import { systemRuntime } from '../system/system-runtime.js'

export interface Inspection {
  readonly result: VerifyResult
  /** The deepest layer that is at fault. Those above it cannot be judged until it is mended. */
  readonly fault: 'pages' | 'bookkeeping' | 'index' | 'records' | undefined
  /** Collections that hold a damaged record which has not been set aside yet, or whose index or totals are off. */
  readonly toMend: readonly string[]
  /** Whether the tables by which the store forgets are sound, as far as they could be judged. */
  readonly isHistorySound: boolean
}

/** Checks every record against its hash, on one state of the store and a connection of its own, while writes go on. */
export async function inspect(path: string, signal: AbortSignal | undefined): Promise<Inspection> {
  let db: Database | undefined
  try {
    db = openDatabase(path, 'read')
    db.exec('BEGIN')
    checkPages(db)
    if (!copiesAgree(db)) return unfit('bookkeeping', "The store's identity, members or totals differ from their copy.")
    return await inspectRecords(db, signal)
  } catch (error) {
    if (!hasCode(error, 'DAMAGED')) throw error
    return unfit('pages', error.message)
  } finally {
    db?.close()
  }
}

function unfit(fault: Inspection['fault'], problem: string): Inspection {
  return {
    result: { ok: false, checked: 0, damaged: [], repaired: 0, problems: [problem] },
    fault,
    toMend: [],
    isHistorySound: true,
  }
}

async function inspectRecords(db: Database, signal: AbortSignal | undefined): Promise<Inspection> {
  const store = new Store(db, { runtime: systemRuntime, binding: '', readOnly: true })
  const damaged: { collection: string; key: string | null }[] = []
  const isIndexed = indexIsSound(db)
  const problems = isIndexed ? [] : ['The index of keys does not match the records.']
  const toMend: string[] = []
  let checked = 0
  for (const collection of store.collections()) {
    const { name } = collection
    damaged.push(...store.damage.keysIn(collection).map((key) => ({ collection: name, key })))
    if (!isIndexed) {
      toMend.push(name)
      continue
    }
    const audit = await auditCollection(db, collection, systemRuntime, signal)
    checked += audit.totals.versions + audit.damagedRows.length
    if (isSound(audit, collection)) continue
    toMend.push(name)
    for (const row of audit.damagedRows) {
      const key = db.row<[Buffer]>('SELECT CAST(key AS BLOB) FROM versions WHERE seq = ?', row)?.[0].toString() ?? null
      damaged.push({ collection: name, key })
    }
    if (audit.damagedRows.length === 0) {
      problems.push(`The totals of the collection ${JSON.stringify(name)} do not match its records.`)
    }
  }
  const faulty = faultyTables(db, store.history)
  problems.push(...faulty.map((table) => `The store's table "${table}" has a damaged row.`))
  const ok = damaged.length + problems.length === 0
  return {
    result: { ok, checked, damaged, repaired: 0, problems },
    fault: ok ? undefined : isIndexed ? 'records' : 'index',
    toMend,
    isHistorySound: faulty.length === 0,
  }
}
