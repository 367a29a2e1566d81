import { statSync } from 'node:fs'
import { pathToFileURL } from 'node:url'
import { failure, hasCode } from '../../model/errors.js'
import { copyStatements, mirroredTables } from './copies.js'
import { damagedDatabase, lostDatabase } from './database-errors.js'
import { Database } from './database.js'
import { onDisk, sizeOfFile } from './file-errors.js'
import { maxCacheKiB } from './log-space.js'
import { newFileLayout, Pages } from './pages.js'
import { ensureInFolder } from './private-files.js'

export const storeFormat = 2
const logHeaderBytes = 32
/** This much log holds a few thousand scattered changes, which so never wait for a checkpoint. */
const checkpointAtBytes = 16 * 1024 * 1024
const applicationId = 0x7065656c // "peel"

// docs/internals/storage.md explains the layout. There is no index on the random id: it would cut inserts to a tenth.
const keyIndex = 'CREATE INDEX versions_by_key ON versions (collection, key, id)'
const versionColumns =
  'seq INTEGER PRIMARY KEY, collection INTEGER NOT NULL, key BLOB NOT NULL, id BLOB NOT NULL, body BLOB NOT NULL'
const bookkeeping = [
  'CREATE TABLE meta (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID',
  `CREATE TABLE collections (
    id INTEGER PRIMARY KEY, name BLOB NOT NULL, last_row INTEGER NOT NULL, digest BLOB NOT NULL,
    versions INTEGER NOT NULL, keys INTEGER NOT NULL, conflicts INTEGER NOT NULL, bytes INTEGER NOT NULL)`,
  'CREATE TABLE notices (subject TEXT PRIMARY KEY, bytes BLOB NOT NULL) WITHOUT ROWID',
  ...copyStatements,
]
/** What each format adds to the one before it, from format 1 on. */
const statementsByFormat = [
  [
    ...bookkeeping,
    `CREATE TABLE versions (${versionColumns})`,
    keyIndex,
    `CREATE TABLE damaged (${versionColumns})`,
    'CREATE TABLE pieces (hash BLOB NOT NULL, offset INTEGER NOT NULL, bytes BLOB NOT NULL, UNIQUE (hash, offset))',
  ],
  [
    'CREATE TABLE sightings (peer TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID',
    `CREATE TABLE ledgers (
      collection INTEGER NOT NULL, writer BLOB NOT NULL, entry BLOB NOT NULL, PRIMARY KEY (collection, writer)) WITHOUT ROWID`,
    `CREATE TABLE pauses (
      writer BLOB NOT NULL, since INTEGER NOT NULL, until INTEGER NOT NULL, PRIMARY KEY (writer, since)) WITHOUT ROWID`,
    `CREATE TABLE dots (
      collection INTEGER NOT NULL, kind INTEGER NOT NULL, writer BLOB NOT NULL, time INTEGER NOT NULL, seq INTEGER NOT NULL,
      born INTEGER NOT NULL, PRIMARY KEY (collection, kind, writer, time, seq)) WITHOUT ROWID`,
    `CREATE TABLE deadlines (
      seq INTEGER PRIMARY KEY, collection INTEGER NOT NULL, told INTEGER NOT NULL, due INTEGER NOT NULL,
      born INTEGER NOT NULL, life INTEGER NOT NULL)`,
    'CREATE INDEX deadlines_in_order ON deadlines (collection, told, due)',
    `CREATE TABLE departures (
      collection INTEGER NOT NULL, seq INTEGER NOT NULL, key BLOB NOT NULL, expired INTEGER NOT NULL, born INTEGER NOT NULL,
      PRIMARY KEY (collection, seq)) WITHOUT ROWID`,
    `CREATE TABLE dropped (
      seq INTEGER PRIMARY KEY, collection INTEGER NOT NULL, key BLOB NOT NULL, born INTEGER NOT NULL, until INTEGER,
      checksum BLOB NOT NULL, value BLOB NOT NULL)`,
    'CREATE TABLE edits (seq INTEGER PRIMARY KEY, lists BLOB NOT NULL)',
  ],
]

/** Makes the tables in an empty database. `fill` runs in the same transaction. */
export function createSchema(db: Database, fill: () => void): void {
  db.exec(`${newFileLayout}; PRAGMA synchronous = FULL`)
  db.transaction(() => {
    // The copies come last, so that no block of the disk holds both a table's first page and theirs.
    const statements = [...statementsByFormat.flat().filter((one) => !copyStatements.includes(one)), ...copyStatements]
    db.exec(`${statements.join(';')}; PRAGMA application_id = ${applicationId}; PRAGMA user_version = ${storeFormat}`)
    fill()
  })
}

export function formatOf(db: Database): number {
  return db.aggregate<[number]>(`PRAGMA ${db.schema}.user_version`)[0]
}

/** Brings an owner's file to the present format, in one transaction that touches no record. */
export function migrate(db: Database): void {
  const format = formatOf(db)
  if (format === storeFormat) return
  db.transaction(() => {
    // A damaged number can make a file seem older than its tables are.
    for (const statement of statementsByFormat.slice(Math.max(1, format)).flat()) {
      db.exec(statement.replace(/^CREATE \w+ /, `$&IF NOT EXISTS ${db.schema}.`))
    }
    db.exec(`PRAGMA ${db.schema}.user_version = ${storeFormat}`)
  })
}

/** Within a transaction: empties the mirrored tables. They are dropped, as a row with a damaged name cannot be deleted. */
export function clearBookkeeping(db: Database): void {
  for (const table of [...mirroredTables, 'copies']) db.exec(`DROP TABLE ${table}`)
  for (const statement of bookkeeping) create(db, statement)
}

export function createKeyIndex(db: Database): void {
  create(db, keyIndex)
}

function create(db: Database, statement: string): void {
  db.exec(statement.replace(/^CREATE \w+ /, `$&${db.schema}.`))
}

/** Opens a store's file. One that is not ours, or is newer than this release, is refused before anything changes it. */
export function openDatabase(path: string, access: 'read' | 'write'): Database {
  // SQLite would take it for a new database, and delete the log beside it.
  if (statSync(path, { throwIfNoEntry: false })?.size === 0) throw lostDatabase(path, 'is damaged (it is empty)')
  return access === 'write' ? setUp(Database.attach(path), access) : openToRead(path)
}

/**
 * A reader writes neither the database, nor the log, nor the log's index, so it does no harm even where it cannot see
 * the owner's locks. With no owner in sight it keeps an index in memory, which also needs no room on the disk.
 */
function openToRead(path: string): Database {
  const open = (options: string): Database => setUp(Database.attach(path, pathToFileURL(path).href + options), 'read')
  // SQLite cannot index a log in memory that a crash has cut short after its header. Such a log holds no commit.
  if (sizeOfFile(`${path}-wal`) !== logHeaderBytes) {
    try {
      onDisk(`read ${path}`, () => ensureInFolder(`${path}-shm`))
      return open('?mode=ro&readonly_shm=1')
    } catch (error) {
      // An owner that was closing has taken the index away, or a crash has left the log or its index unreadable.
      if (!hasCode(error, 'STORAGE_FAILED')) throw error
    }
  }
  return open('?mode=ro')
}

function setUp(db: Database, access: 'read' | 'write'): Database {
  try {
    checkFormat(db)
    db.exec(`PRAGMA store.cache_size = -${maxCacheKiB}; PRAGMA cell_size_check = ON`)
    if (access === 'read') db.exec('PRAGMA query_only = ON')
    else setUpToWrite(db)
    return db
  } catch (error) {
    db.close()
    throw error
  }
}

function setUpToWrite(db: Database): void {
  db.exec('PRAGMA store.journal_mode = WAL; PRAGMA store.synchronous = FULL; PRAGMA fullfsync = ON')
  db.exec(`PRAGMA wal_autocheckpoint = ${checkpointAtBytes / new Pages(db).bytesEach}`)
  db.exec(`PRAGMA store.journal_size_limit = ${1.5 * checkpointAtBytes}`)
  // Clears a removed row in a page that is written anyway. Clearing whole pages too would make a delete need as much
  // room in the log as the value took, so those are cut off the file instead.
  db.exec('PRAGMA store.secure_delete = FAST')
}

function checkFormat(db: Database): void {
  const { path } = db
  if (db.aggregate<[number]>('PRAGMA store.application_id')[0] !== applicationId) {
    throw damagedDatabase(path, 'it is not a peelsync store')
  }
  const format = formatOf(db)
  if (format > storeFormat) {
    const found = `${path} has store format ${format}, and this release reads up to format ${storeFormat}.`
    throw failure('UNSUPPORTED_VERSION', `${found} Upgrade peelsync.`)
  }
  const [schema] = db.aggregate<[Buffer | null]>(
    `SELECT CAST(group_concat(sql || ';', '') AS BLOB) FROM store.sqlite_schema`,
  )
  const statements = statementsByFormat.slice(0, Math.max(1, format)).flat()
  if (!statements.every((statement) => schema?.includes(`${statement};`))) {
    throw damagedDatabase(path, 'its tables are not those of its format')
  }
}

/** Throws unless the file's pages form sound trees. Nothing is mended in place otherwise: it could free a page in use. */
export function checkPages(db: Database): void {
  // Its other findings are about what rows hold, which hashes and copies tell more exactly.
  const [faults] = db.aggregate<[number]>(`SELECT count(*) FROM pragma_quick_check WHERE quick_check LIKE '***%'`)
  db.damage = faults > 0 ? damagedDatabase(db.path, 'its pages do not fit together') : undefined
  if (db.damage !== undefined) throw db.damage
}
