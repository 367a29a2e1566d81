import { mkdirSync, rmSync } from 'node:fs'
import { hostname } from 'node:os'
import { keyBytes, SigningKey } from '../../membership/keys.js'
import { foundCluster } from '../../membership/membership.js'
import { nameFromHost } from '../../membership/names.js'
import { failure } from '../../model/errors.js'
import { type Log, type Runtime, sleep } from '../../model/runtime.js'
import { SavedSketches } from '../../store/sketch/saved-sketches.js'
import { copiesAgree } from '../../store/sqlite/copies.js'
import { lostDatabase, sqliteCodeOf } from '../../store/sqlite/database-errors.js'
import { Database } from '../../store/sqlite/database.js'
import { isPresent } from '../../store/sqlite/file-errors.js'
import { FolderLock } from '../../store/sqlite/folder-lock.js'
import { LogSpace } from '../../store/sqlite/log-space.js'
import { checkPages, createSchema, migrate, openDatabase } from '../../store/sqlite/schema.js'
import { Shrinker } from '../../store/sqlite/shrinker.js'
import { Store } from '../../store/store.js'
import type { CompactResult } from '../public/types.js'
import { createPrivateFile, moveIntoPlace, onDisk, removeDatabase } from '../system/files.js'
import { type Paths, pathsIn } from '../system/paths.js'
import { systemRuntime } from '../system/system-runtime.js'
import { bindingOf } from './binding.js'
import { DownloadRoom } from './download-room.js'
import { Housekeeping } from './housekeeping.js'
import { writeKey } from './key-files.js'
import { fillReserve, freeStuckLog, reserveIn, withReserve } from './reserve.js'
import { SketchFiles } from './sketch-files.js'

export interface FolderOptions {
  readonly dir: string
  readonly log: Log
  /** How long to wait for another process to let go of the folder. */
  readonly lockWaitMs: number
  /** The key of a libp2p node that peelsync is mounted on. It is used, and never written to the folder. */
  readonly identity?: SigningKey | undefined
  /** What a new node is called. */
  readonly name?: string | undefined
}

/** The binding that the store had when its identity was made, reset or kept. */
export const bindingEntry = 'home'
const lockRetryMs = 20
const maxWaitForBackupMs = 600_000

/** For work that a program need not stay alive for. */
const background: Runtime = {
  ...systemRuntime,
  after(delayMs, action) {
    const timer = setTimeout(action, delayMs).unref()
    return () => clearTimeout(timer)
  },
}

export function newKey(): SigningKey {
  return new SigningKey(systemRuntime.randomBytes(keyBytes))
}

export function defaultName(): string {
  return nameFromHost(hostname())
}

export async function lockFolder(dir: string, waitMs: number): Promise<FolderLock> {
  onDisk(`use ${dir} as a data folder`, () => mkdirSync(dir, { recursive: true, mode: 0o700 }))
  const deadlineMs = systemRuntime.monotonicMs() + waitMs
  for (;;) {
    const lock = onDisk(`lock ${dir}`, () => FolderLock.tryAcquire(dir))
    if (lock !== undefined) {
      // Whoever wrote it is gone.
      rmSync(pathsIn(dir).daemon, { force: true })
      return lock
    }
    if (systemRuntime.monotonicMs() >= deadlineMs) {
      const wayOut = 'Stop it with "peelsync stop", or give this node another folder with --dir.'
      throw failure('FOLDER_IN_USE', `Another peelsync process is already running on the folder ${dir}. ${wayOut}`)
    }
    await sleep(systemRuntime, lockRetryMs * (0.5 + systemRuntime.random()))
  }
}

/** Whether the folder holds a node. Keys without their store are damage, and not a place to start a new one. */
export function holdsNode(dir: string): boolean {
  const paths = pathsIn(dir)
  // In this order, so that another process's making of the store is never taken for its loss.
  const hasKeys = isPresent(paths.identityKey) || isPresent(paths.rootKey)
  const isBeingMade = isPresent(paths.newStore)
  if (isPresent(paths.store)) return true
  if (!hasKeys || isBeingMade) return false
  throw lostDatabase(paths.store, "is missing, though the node's keys are there")
}

/** A data folder that this process owns, with its store open. A new folder becomes a node that founds its own cluster. */
export class Folder {
  readonly dir: string
  readonly paths: Paths
  readonly db: Database
  readonly store: Store
  readonly isNew: boolean
  /** Every owner keeps them usable, also one that never syncs. */
  readonly savedSketches: SavedSketches
  private readonly lock: FolderLock
  private readonly space: LogSpace
  private readonly room: DownloadRoom
  private readonly housekeeping: Housekeeping
  private closed: Promise<void> | undefined

  private constructor(
    { dir, log }: Pick<FolderOptions, 'dir' | 'log'>,
    db: Database,
    store: Store,
    isNew: boolean,
    lock: FolderLock,
    space: LogSpace,
  ) {
    this.dir = dir
    this.paths = pathsIn(dir)
    this.db = db
    this.store = store
    this.isNew = isNew
    this.savedSketches = new SavedSketches(store, new SketchFiles(dir))
    this.lock = lock
    this.space = space
    this.room = new DownloadRoom(space, systemRuntime)
    const shrinker = new Shrinker(db, space, reserveIn(dir), systemRuntime)
    this.housekeeping = new Housekeeping({ db, space, shrinker, runtime: systemRuntime, background, log })
  }

  static async open({ dir, log, lockWaitMs, identity, name }: FolderOptions): Promise<Folder> {
    const paths = pathsIn(dir)
    const lock = await lockFolder(dir, lockWaitMs)
    let db: Database | undefined
    try {
      const isNew = !holdsNode(dir)
      if (isNew) onDisk(`make a node in ${dir}`, () => createNode(paths, identity, name ?? defaultName()))
      fillReserve(dir)
      db = await openToWrite(dir)
      onDisk(`lock ${dir}`, () => lock.coverStore(paths.store))
      const space = new LogSpace(db)
      db.guard = space
      freeStuckLog(dir, space)
      if (!copiesAgree(db)) {
        const { recountCollections, rewriteBookkeeping } = await import('./bookkeeping.js')
        checkPages(db)
        rewriteBookkeeping(db, await recountCollections(db))
        log.warn({}, "the store's identity, members or totals were damaged, and have been mended from their copy")
      }
      const opened = db
      withReserve(dir, () => migrate(opened))
      const binding = bindingOf(paths.store)
      const store = new Store(db, { runtime: systemRuntime, binding, log })
      withReserve(dir, () => noteBinding(store, binding))
      return new Folder({ dir, log }, db, store, isNew, lock, space)
    } catch (error) {
      db?.close()
      lock.release()
      throw error
    }
  }

  hasRoom(): boolean {
    return this.room.isWorthTrying()
  }

  compact(signal?: AbortSignal): Promise<CompactResult> {
    return this.housekeeping.compact(signal)
  }

  /** It first gives unused space back to the disk, for up to `maxShrinkMs`. */
  close(maxShrinkMs = Infinity): Promise<void> {
    return (this.closed ??= this.closeParts(maxShrinkMs))
  }

  private async closeParts(maxShrinkMs: number): Promise<void> {
    await this.store.close()
    try {
      await this.housekeeping.close(maxShrinkMs)
      this.space.emptyLog()
    } finally {
      this.db.close()
      this.lock.release()
    }
  }
}

/** The connections of one process share the log's index, which stays read-only while a backup that came first runs. */
async function openToWrite(dir: string): Promise<Database> {
  const deadlineMs = systemRuntime.monotonicMs() + maxWaitForBackupMs
  for (;;) {
    const db = withReserve(dir, () => openDatabase(pathsIn(dir).store, 'write'))
    try {
      withReserve(dir, () => db.transaction(() => {}))
      return db
    } catch (error) {
      db.close()
      if (sqliteCodeOf(error) !== 'SQLITE_READONLY' || systemRuntime.monotonicMs() > deadlineMs) throw error
    }
    await sleep(systemRuntime, lockRetryMs)
  }
}

/** The store gets its name last. Until then a crash leaves a folder that is plainly unfinished, and is made afresh. */
function createNode(paths: Paths, mountedIdentity: SigningKey | undefined, name: string): void {
  const identity = mountedIdentity ?? newKey()
  const root = newKey()
  removeDatabase(paths.store)
  createPrivateFile(paths.newStore)
  const db = new Database(paths.newStore)
  try {
    createSchema(db, () => foundCluster(db, identity, root, systemRuntime, name))
  } finally {
    db.close()
  }
  if (mountedIdentity === undefined) writeKey(paths.identityKey, identity)
  writeKey(paths.rootKey, root)
  moveIntoPlace(paths.newStore, paths.store)
}

/** Whether the store is another file than the one that its identity belongs to. */
export function isCopy(store: Store, binding: string): boolean {
  return (store.meta.get<string>(bindingEntry) ?? binding) !== binding
}

export function adoptBinding(store: Store): void {
  store.meta.set(bindingEntry, bindingOf(store.file.path))
}

function noteBinding(store: Store, binding: string): void {
  if (store.meta.get(bindingEntry) === undefined) store.meta.set(bindingEntry, binding)
}
