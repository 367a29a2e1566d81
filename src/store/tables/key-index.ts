import { ByteReader } from '../../model/bytes.js'
import type { Database } from '../sqlite/database.js'
import { createKeyIndex } from '../sqlite/schema.js'
import type { CollectionState } from './catalog.js'
import type { RowNumber } from './places.js'
import { readRow } from './version-table.js'

const entries = 'SELECT seq, collection, key, id FROM versions INDEXED BY versions_by_key'
const withRows = 'i LEFT JOIN versions v NOT INDEXED ON v.seq = i.seq'
const disagree = '(v.collection, v.key, v.id) IS NOT (i.collection, i.key, i.id)'
const mistyped = `typeof(v.key) != 'blob' OR typeof(v.id) != 'blob' OR typeof(v.body) != 'blob'`

/**
 * Whether a read of `count` entries from `key` on can trust the index. A hash vouches for a record that is found, but
 * not for the absence of one. A damaged entry misleads a search only by being compared with, and the search then ends
 * next to it. So it is enough that the entries read, and one on either side, agree with their rows.
 */
export function indexIsSoundAt(db: Database, collection: CollectionState, key: Uint8Array, count: number): boolean {
  return isSoundAround(db, collection.id, key, count + 1, 1)
}

/** As `indexIsSoundAt`, for a read of `count` entries downwards from just below `key`. */
export function indexIsSoundBelow(db: Database, collection: CollectionState, key: Uint8Array, count: number): boolean {
  return isSoundAround(db, collection.id, key, 1, count + 1)
}

// Within one collection SQLite gives entries as they lie, and stops at the first that seems to be of another.
const upWithin = `${entries} WHERE collection = ?1 AND key >= ?2 ORDER BY key LIMIT ?3`
const downWithin = `${entries} WHERE collection = ?1 AND key < ?2 ORDER BY key DESC LIMIT ?4`
// These go on past that one. But they test each entry again, and so pass over one that is NULL or out of order.
const upAcross = `${entries} WHERE (collection, key) >= (?1, ?2) ORDER BY collection, key LIMIT ?3`
const downAcross = `${entries} WHERE (collection, key) < (?1, ?2) ORDER BY collection DESC, key DESC LIMIT ?4`
// These find such an entry where it is the collection's first or last.
const afterCollection = `${entries} WHERE collection > ?1 ORDER BY collection LIMIT 1`
const beforeCollection = `${entries} WHERE collection < ?1 ORDER BY collection DESC LIMIT 1`

const tallyOf = (...walks: string[]): string =>
  `SELECT total(${disagree}), total(v.collection = ?1)
   FROM (${walks.map((walk) => `SELECT * FROM (${walk})`).join(' UNION ALL ')}) ${withRows}`
const within = tallyOf(upWithin, downWithin)
const across = tallyOf(upAcross, downAcross, afterCollection, beforeCollection)

function isSoundAround(db: Database, id: number, key: Uint8Array, up: number, down: number): boolean {
  const [faults, found] = db.aggregate<[number, number]>(within, id, key, up, down)
  if (faults > 0 || found === up + down) return faults === 0
  // A walk was stopped. That must have been by a sound entry of another collection, with none of this one behind it.
  const [faultsAcross, foundAcross] = db.aggregate<[number, number]>(across, id, key, up, down)
  return faultsAcross === 0 && foundAcross === found
}

/** Whether the index has one entry for each row, and no other. */
export function indexIsSound(db: Database): boolean {
  const [indexed, faults] = db.aggregate<[number, number]>(
    `SELECT count(*), total(${disagree} OR ${mistyped}) FROM (${entries} LIMIT -1) ${withRows}`,
  )
  return faults === 0 && indexed === db.aggregate<[number]>('SELECT count(seq) FROM versions NOT INDEXED')[0]
}

/**
 * Builds the index again. Where it and a row disagree, the hash tells which is right. A row that fails takes the
 * entry's collection, key and id: that either mends it, or has it set aside under the key that it was written to.
 */
export function rebuildIndex(db: Database, collections: readonly CollectionState[]): void {
  const disputed = db.json<[RowNumber, number, string, string][]>(
    `SELECT json_group_array(json_array(i.seq, CAST(i.collection AS INTEGER), hex(i.key), hex(i.id)))
     FROM (${entries} LIMIT -1) ${withRows} WHERE v.seq IS NOT NULL AND (${disagree} OR ${mistyped})`,
  )
  db.transaction(() => {
    db.exec('DROP INDEX versions_by_key')
    for (const [row, collection, key, id] of disputed) {
      const [own, ...fields] = db.aggregate<[number, ...(Buffer | null)[]]>(
        `SELECT CAST(collection AS INTEGER), CAST(key AS BLOB), CAST(id AS BLOB), CAST(body AS BLOB)
         FROM versions WHERE seq = ?`,
        row,
      )
      const [ownKey, ownId, body] = fields.map((field) => field ?? Buffer.alloc(0))
      const stored = readRow(new ByteReader(Buffer.concat([ownKey, ownId, body])), row, ownKey.length)
      const hasher = collections.find((one) => one.id === own)?.hasher
      const isIntact = stored !== undefined && hasher?.hash(stored.version) === stored.hash
      const names = isIntact ? [own, ownKey, ownId] : [collection, Buffer.from(key, 'hex'), Buffer.from(id, 'hex')]
      db.run('UPDATE versions SET collection = ?, key = ?, id = ?, body = ? WHERE seq = ?', ...names, body, row)
    }
    createKeyIndex(db)
  })
}
