import { failure } from '../model/errors.js'
import { damagedDatabase, Database } from './database.js'

export const storeFormat = 1
const applicationId = 0x7065656c // "peel"

// docs/storage.md explains the layout. There is no index on the random id: it would cut inserts to a tenth.
const tables = `
  CREATE TABLE meta (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
  CREATE TABLE collections (
    id INTEGER PRIMARY KEY, name BLOB NOT NULL, last_row INTEGER NOT NULL, digest BLOB NOT NULL,
    versions INTEGER NOT NULL, keys INTEGER NOT NULL, conflicts INTEGER NOT NULL, bytes INTEGER NOT NULL
  );
  CREATE TABLE versions (
    seq INTEGER PRIMARY KEY, collection INTEGER NOT NULL, key BLOB NOT NULL, id BLOB NOT NULL, body BLOB NOT NULL
  );
  CREATE INDEX versions_by_key ON versions (collection, key, id);
  CREATE TABLE damaged (
    seq INTEGER PRIMARY KEY, collection INTEGER NOT NULL, key BLOB NOT NULL, id BLOB NOT NULL, body BLOB NOT NULL
  );
  CREATE TABLE pieces (hash BLOB NOT NULL, offset INTEGER NOT NULL, bytes BLOB NOT NULL, UNIQUE (hash, offset));
  CREATE TABLE notices (subject TEXT PRIMARY KEY, bytes BLOB NOT NULL) WITHOUT ROWID;
`

/** Makes the tables in an empty database. `fill` runs in the same transaction. */
export function createSchema(db: Database, fill: () => void): void {
  db.exec('PRAGMA page_size = 8192; PRAGMA synchronous = FULL')
  db.transaction(() => {
    db.exec(`${tables} PRAGMA application_id = ${applicationId}; PRAGMA user_version = ${storeFormat}`)
    fill()
  })
}

/** Opens a store's file. One that is not ours, or is newer than this release, is refused before anything changes it. */
export function openDatabase(path: string, access: 'read' | 'write'): Database {
  const db = new Database(path)
  try {
    db.exec('PRAGMA busy_timeout = 5000')
    if (db.aggregate<[number]>('PRAGMA application_id')[0] !== applicationId) {
      throw damagedDatabase(path, 'it is empty, or not a peelsync store')
    }
    const [format] = db.aggregate<[number]>('PRAGMA user_version')
    if (format > storeFormat) {
      const found = `${path} has store format ${format}, and this release reads up to format ${storeFormat}.`
      throw failure('UNSUPPORTED_VERSION', `${found} Upgrade peelsync.`)
    }
    db.exec('PRAGMA cache_size = -8000; PRAGMA cell_size_check = ON')
    if (access === 'read') db.exec('PRAGMA query_only = ON')
    else db.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON')
    db.exec('PRAGMA journal_size_limit = 16777216')
    return db
  } catch (error) {
    db.close()
    throw error
  }
}
