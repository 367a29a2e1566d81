import type { StoredIdentity } from '../../membership/membership.js'
import { type Notice, openNotice } from '../../membership/notices.js'
import { saveNotice } from '../../membership/roster.js'
import { PeelsyncError } from '../../model/errors.js'
import { toHex } from '../../model/hash.js'
import { distrust, type History } from '../../store/commit/history.js'
import { retireWriter } from '../../store/commit/writer.js'
import { auditCollection } from '../../store/integrity/audit.js'
import { bothCopiesOf } from '../../store/sqlite/copies.js'
import { lostDatabase } from '../../store/sqlite/database-errors.js'
import type { Database } from '../../store/sqlite/database.js'
import { Meta, openEntry } from '../../store/sqlite/meta.js'
import { checkPages, clearBookkeeping, formatOf } from '../../store/sqlite/schema.js'
import { removeStrayBooks } from '../../store/tables/books.js'
import { type CollectionState, emptyCollection, saveCollection } from '../../store/tables/catalog.js'
import { systemRuntime } from '../system/system-runtime.js'

/** What a store holds beside its records, taken from whichever copy of each row is sound. */
export interface Bookkeeping {
  readonly entries: ReadonlyMap<string, unknown>
  readonly notices: readonly Notice[]
  /** Every pair of id and name that either copy has, without totals but the last row. Only the records' hashes can tell a false one. */
  readonly candidates: readonly CollectionState[]
  /** The last row, and the number of versions, that the collections claim. */
  readonly lastRow: number
  readonly versions: number
  /** Each id and digest that a copy claims, as `id/hex`. A collection that has another now has lost a record. */
  readonly digests: ReadonlySet<string>
}

export function recoverBookkeeping(db: Database): Bookkeeping {
  const entries = new Map<string, unknown>()
  for (const { name, value } of bothCopiesOf(db, 'meta')) {
    const opened = openEntry(name, value.toString())
    if (opened !== undefined) entries.set(name, opened)
  }
  if (!['secret', 'identity', 'epoch'].every((name) => entries.has(name))) {
    throw lostDatabase(db.path, "is damaged beyond repair (its cluster's secret cannot be read)")
  }
  const cluster = Buffer.from((entries.get('identity') as StoredIdentity).cluster, 'hex')
  const secret = Buffer.from(entries.get('secret') as string, 'base64')
  const candidates = new Map<string, CollectionState>()
  const counts = new Map<string, number>()
  const digests = new Set<string>()
  let lastRow = 0
  for (const { name: id, value } of bothCopiesOf(db, 'collections')) {
    const [, hexName, last, digest, versions] = /^([\dA-F]+) (\d+) ([\dA-F]{32}) (\d+) /.exec(value.toString()) ?? []
    if (hexName === undefined || !/^[1-9]\d*$/.test(id)) continue
    const name = Buffer.from(hexName, 'hex').toString()
    candidates.set(`${id}/${name}`, { ...emptyCollection(secret, name), id: Number(id), lastRow: Number(last) })
    digests.add(`${id}/${digest.toLowerCase()}`)
    counts.set(id, Number(versions))
    lastRow = Math.max(lastRow, Number(last))
  }
  const versions = [...counts.values()].reduce((sum, count) => sum + count, 0)
  const notices = bothCopiesOf(db, 'notices').flatMap(({ value }) => signedNotice(value, cluster) ?? [])
  return { entries, notices, candidates: [...candidates.values()], lastRow, versions, digests }
}

/** Within a transaction, into empty tables. */
export function saveBookkeeping(db: Database, { entries, notices }: Bookkeeping): void {
  const meta = new Meta(db)
  for (const [name, value] of entries) meta.set(name, value)
  for (const notice of notices) saveNotice(db, notice)
}

/** Writes both copies afresh. A store that is open has its collections and their books in memory, and passes those. */
export function rewriteBookkeeping(db: Database, collections: readonly CollectionState[], history?: History): void {
  db.exec('PRAGMA shrink_memory')
  checkPages(db)
  const recovered = recoverBookkeeping(db)
  const changed = collections.filter(({ id, digest }) => !recovered.digests.has(`${id}/${toHex(digest)}`))
  db.transaction(() => {
    clearBookkeeping(db)
    saveBookkeeping(db, recovered)
    for (const collection of collections) saveCollection(db, collection)
    // A file of format 1 has no books yet. It would go on to vouch for all that its writer ids wrote.
    const hasBooks = formatOf(db) > 1
    for (const collection of hasBooks ? changed : []) {
      if (history === undefined) distrust(db, collection)
      else history.distrust(collection)
    }
    if (hasBooks ? removeStrayBooks(db) : changed.length > 0) retireWriter(new Meta(db))
  })
}

/** Works the collections out from the records: of rival ids and names, the pair under which most of them hash wins. */
export async function recountCollections(db: Database): Promise<CollectionState[]> {
  const counted: CollectionState[] = []
  for (const candidate of recoverBookkeeping(db).candidates) {
    const { totals, lastRow } = await auditCollection(db, candidate, systemRuntime)
    const setAside = 'SELECT coalesce(max(seq), 0) FROM damaged WHERE collection = ?'
    const [lastSetAside] = db.aggregate<[number]>(setAside, candidate.id)
    // The row of a version that has gone must not be used again.
    counted.push({ ...candidate, ...totals, lastRow: Math.max(lastRow, lastSetAside, candidate.lastRow) })
  }
  const chosen: CollectionState[] = []
  const taken = new Set<number | string>()
  for (const one of counted.sort((a, b) => b.versions - a.versions || b.lastRow - a.lastRow)) {
    if (taken.has(one.id) || taken.has(one.name)) continue
    chosen.push(one)
    taken.add(one.id).add(one.name)
  }
  return chosen
}

function signedNotice(bytes: Uint8Array, cluster: Uint8Array): Notice | undefined {
  try {
    return openNotice(bytes, cluster)
  } catch (error) {
    if (error instanceof PeelsyncError) return undefined
    throw error
  }
}
