import { hasCode } from '../model/errors.js'
import { auditCollection, sameTotals } from '../store/audit.js'
import { openDatabase } from '../store/schema.js'
import { Store } from '../store/store.js'
import { systemRuntime } from './system-runtime.js'
import type { VerifyResult } from './types.js'

export interface Inspection extends VerifyResult {
  /** Collections that hold a damaged record which has not been set aside yet, or whose totals are off. */
  readonly toMend: string[]
}

/** Checks every record against its hash, on one state of the store and a connection of its own, while writes go on. */
export async function inspect(path: string, signal: AbortSignal | undefined): Promise<Inspection> {
  const db = openDatabase(path, 'read')
  const damaged: { collection: string; key: string | null }[] = []
  const problems: string[] = []
  const toMend: string[] = []
  let checked = 0
  try {
    db.exec('BEGIN')
    const store = new Store(db, { runtime: systemRuntime, binding: '', readOnly: true })
    for (const collection of store.collections()) {
      const { name } = collection
      damaged.push(...store.damage.keysIn(collection).map((key) => ({ collection: name, key })))
      try {
        const { totals, damagedRows, indexIsSound } = await auditCollection(db, collection, systemRuntime, signal)
        checked += totals.versions + damagedRows.length
        for (const row of damagedRows) {
          const key =
            db.row<[Buffer]>('SELECT CAST(key AS BLOB) FROM versions WHERE seq = ?', row)?.[0].toString() ?? null
          damaged.push({ collection: name, key })
        }
        if (sameTotals(totals, collection) && indexIsSound) continue
        if (damagedRows.length === 0)
          problems.push(`The index or the totals of the collection ${JSON.stringify(name)} do not match its records.`)
      } catch (error) {
        if (!hasCode(error, 'DAMAGED')) throw error
        problems.push(error.message)
      }
      toMend.push(name)
    }
    return { ok: damaged.length + problems.length === 0, checked, damaged, repaired: 0, problems, toMend }
  } finally {
    db.close()
  }
}
