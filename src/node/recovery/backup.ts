import { createReadStream, createWriteStream, existsSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { storedIdentity } from '../../membership/membership.js'
import { sameBytes } from '../../model/bytes.js'
import { failure, hasCode, messageOf } from '../../model/errors.js'
import { retireWriter } from '../../store/commit/writer.js'
import { damagedDatabase, sqliteCodeOf } from '../../store/sqlite/database-errors.js'
import { Database } from '../../store/sqlite/database.js'
import { fileFailure, isPresent } from '../../store/sqlite/file-errors.js'
import { Meta } from '../../store/sqlite/meta.js'
import { newFileLayout } from '../../store/sqlite/pages.js'
import { openDatabase } from '../../store/sqlite/schema.js'
import { renewEpoch } from '../../store/tables/epoch.js'
import { bindingEntry, holdsNode, lockFolder } from '../folder/folder.js'
import { keyFromText, keyToText, loadRootKey, readKey } from '../folder/key-files.js'
import { createPrivateFile, moveIntoPlace, onDisk, removeDatabase, writeSecretFile } from '../system/files.js'
import { pathsIn } from '../system/paths.js'
import { systemRuntime } from '../system/system-runtime.js'
import { asideSuffix, replaceStore } from './store-swap.js'
import { inspect, type Inspection } from './verify.js'

/** The node's key files travel inside the backup, which is a store with this one more entry. */
interface KeyTexts {
  readonly identity?: string | undefined
  readonly root?: string | undefined
}

export interface BackupResult {
  readonly file: string
  readonly bytes: number
}

export interface RestoreResult {
  readonly versions: number
  /** Where the store that was in the folder has been put. */
  readonly previous: string | null
}

/** Copies one state of a node into one file, whether or not another process is running it. It blocks while it copies. */
export async function backUp(dir: string, target: string): Promise<BackupResult> {
  const paths = pathsIn(dir)
  const file = resolve(target)
  if (!holdsNode(dir)) throw failure('NOT_FOUND', `There is no node in ${dir} to back up.`)
  const isOwnFile = file.startsWith(paths.store) || Object.values(paths).includes(file) || file === resolve(dir, 'lock')
  if (isOwnFile) throw failure('INVALID_INPUT', `${file} is one of the node's own files. Back up to another.`)
  if (!isPresent(dirname(file))) throw failure('INVALID_INPUT', `There is no folder ${dirname(file)} to back up into.`)
  const draft = `${file}.partial`
  const [identity, root] = [readKey(paths.identityKey), loadRootKey(paths)].map((key) => key && keyToText(key))
  try {
    onDisk(`write ${file}`, () => {
      if (dirname(file) === resolve(dir)) return createPrivateFile(draft)
      // Elsewhere the keys stay with whoever made the backup, whoever owns the folder that it goes to.
      removeDatabase(draft)
      writeFileSync(draft, '', { mode: 0o600, flag: 'wx' })
    })
    closing(openDatabase(paths.store, 'read'), (db) => {
      db.exec(`PRAGMA query_only = OFF; ${newFileLayout}`)
      writingTo(file, () => db.run('VACUUM store INTO ?', draft))
    })
    // A copy that `restore` would refuse must not take the place of a good one.
    if (!isRestorable(await inspect(draft, undefined))) throw damagedDatabase(paths.store, 'so no backup was written')
    closing(Database.attach(draft), (db) =>
      writingTo(file, () => new Meta(db).set('keys', { identity, root } satisfies KeyTexts)),
    )
    onDisk(`write ${file}`, () => moveIntoPlace(draft, file))
  } finally {
    removeDatabase(draft)
  }
  return { file, bytes: statSync(file).size }
}

/** SQLite reports a fault in writing a copy as one of the database that it reads. */
function writingTo(file: string, write: () => void): void {
  try {
    write()
  } catch (error) {
    if (hasCode(error, 'DISK_FULL')) {
      throw failure(
        'DISK_FULL',
        `Cannot write ${file}: its disk is full. Free some space there, or back up to another.`,
        error,
      )
    }
    if (!/IOERR_(WRITE|FSYNC|DIR_FSYNC|TRUNCATE)/.test(sqliteCodeOf(error))) throw error
    throw failure('STORAGE_FAILED', `Cannot write ${file}: ${messageOf((error as Error).cause)}.`, error)
  }
}

/** Records that were already set aside are no obstacle: the restored node fetches them as the original would. */
function isRestorable({ fault, toMend, isHistorySound }: Inspection): boolean {
  return fault === undefined || (fault === 'records' && toMend.length === 0 && isHistorySound)
}

/**
 * Makes a folder the node that was backed up. The backup is checked whole first, and what the folder held is set
 * aside, never deleted. The node writes under a new writer id from here on, so its writes from after the backup, which
 * peers still hold, and those that it makes now cannot be taken for one another's successors.
 */
export async function restore(dir: string, source: string, signal?: AbortSignal): Promise<RestoreResult> {
  const paths = pathsIn(dir)
  if (!isPresent(source)) throw failure('NOT_FOUND', `There is no file ${source} to restore.`)
  const lock = await lockFolder(dir, 500)
  const draft = `${paths.store}.restoring`
  try {
    onDisk(`restore into ${dir}`, () => createPrivateFile(draft))
    // `copyFile` would give the draft the backup's owner and permissions.
    await pipeline(
      createReadStream(source, { highWaterMark: 1024 * 1024 }),
      createWriteStream(draft, { flags: 'r+' }),
    ).catch((error: unknown) => {
      const { syscall, path } = error as NodeJS.ErrnoException
      throw fileFailure(syscall === 'read' || path === source ? `read ${source}` : `restore into ${dir}`, error)
    })
    const { keys, checked } = await prepare(draft, source, signal)
    const previous = onDisk(`restore into ${dir}`, () => {
      const suffix = asideSuffix('restore')
      const kept = existsSync(paths.store) ? paths.store + suffix : null
      const identity = keys.identity !== undefined && setAsideUnless(paths.identityKey, keys.identity, suffix)
      // Under this name the key waits for its store, and the next open finishes the move if a crash comes between.
      if (identity) writeSecretFile(paths.newIdentityKey, keys.identity)
      rmSync(paths.newStore, { force: true })
      if (keys.root !== undefined && setAsideUnless(paths.rootKey, keys.root, suffix)) {
        writeSecretFile(paths.rootKey, keys.root)
      }
      replaceStore(paths.store, draft, suffix)
      if (identity) moveIntoPlace(paths.newIdentityKey, paths.identityKey)
      return kept
    })
    return { versions: checked, previous }
  } finally {
    removeDatabase(draft)
    lock.release()
  }
}

/** Copies a key file aside, unless it holds `text` already. Returns whether it has to be replaced. */
function setAsideUnless(path: string, text: string, suffix: string): boolean {
  const present = readKey(path)
  if (present !== undefined && keyToText(present) === text) return false
  if (existsSync(path)) writeSecretFile(path + suffix, readFileSync(path))
  return true
}

async function prepare(
  draft: string,
  source: string,
  signal: AbortSignal | undefined,
): Promise<{ keys: KeyTexts; checked: number }> {
  const unusable = (why: string, cause?: unknown): Error =>
    failure(
      'INVALID_FILE',
      `${source} ${why}, so nothing was restored. Use a file that "peelsync backup" wrote.`,
      cause,
    )
  try {
    const found = await inspect(draft, signal)
    if (!isRestorable(found)) throw unusable('is damaged, or not a backup')
    return closing(Database.attach(draft), (db) => {
      const meta = new Meta(db)
      const keys = meta.get<KeyTexts>('keys')
      if (keys === undefined) throw unusable('is a store and not a backup')
      const identity = keyFromText(keys.identity ?? '')
      const isOwn = identity !== undefined && sameBytes(identity.publicKey, storedIdentity(meta).peer)
      db.exec('PRAGMA secure_delete = ON')
      db.transaction(() => {
        for (const name of ['keys', bindingEntry]) meta.delete(name)
        retireWriter(meta)
        renewEpoch(meta, systemRuntime)
      })
      return { keys: { root: keys.root, identity: isOwn ? keys.identity : undefined }, checked: found.result.checked }
    })
  } catch (error) {
    throw hasCode(error, 'DAMAGED') ? unusable('is damaged, or not a backup', error) : error
  }
}

function closing<T>(db: Database, work: (db: Database) => T): T {
  try {
    return work(db)
  } finally {
    db.close()
  }
}
