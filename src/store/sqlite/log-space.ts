import { statfsSync, statSync, truncateSync } from 'node:fs'
import { hasCode } from '../../model/errors.js'
import { fullDisk } from './database-errors.js'
import type { Database, LogGuard } from './database.js'
import { onDisk, sizeOfFile } from './file-errors.js'
import { Pages } from './pages.js'
import { rewrite } from './rewrite.js'

const KiB = 1024
export const maxCacheKiB = 8000
const minCacheKiB = 64
/** For the log's index and the commit's own page. */
const marginBytes = 64 * KiB
/** What the log and its index take for each page, beside the page. */
const frameOverheadBytes = 32
/** A database that grows leaves a share of its size free, up to this, for the log of the deletes that will empty it. */
const maxHeadroomBytes = 2048 * KiB
/** With less free than one transaction can fill, no more stays unmoved than the folder's reserve covers after a crash. */
const scarceBytes = 128 * KiB * KiB
const maxUnmovedWhenScarceBytes = 128 * KiB
/** With this much more free than the log holds, no transaction can leave too little. */
const plentyBytes = 1024 * KiB * KiB
/** Of the free space for the log and for the cache that will join it, and of the database for its headroom. */
const share = 1 / 8

export function freeBytes(path: string): number {
  const { bavail, bsize } = statfsSync(path)
  return bavail * bsize
}

const inodeOf = (path: string): bigint | undefined => statSync(path, { bigint: true, throwIfNoEntry: false })?.ino

/**
 * Keeps the log movable on a small disk. What the log holds takes room twice until it has moved into the database, and
 * a log that cannot move never shrinks, not even by deletes. So a commit that would leave too little is refused.
 */
export class LogSpace implements LogGuard {
  /** What `roomBytes` was after the latest write that did not fit. */
  roomAtRefusal: number | undefined
  readonly pages: Pages
  private readonly db: Database
  private readonly logPath: string
  private readonly logInode: bigint | undefined
  private cacheKiB = maxCacheKiB
  private logBytesAtStart = 0
  /** Undefined while there is plenty of room. */
  private atStart: { readonly pages: number; readonly wasMovable: boolean } | undefined

  constructor(db: Database) {
    this.db = db
    this.pages = new Pages(db)
    this.logPath = `${db.path}-wal`
    this.logInode = inodeOf(this.logPath)
  }

  /** The disk's free space once the log has moved, and the database's own. */
  get roomBytes(): number {
    return this.freeBytes + this.logBytes - this.unmovedBytes(this.pages.all) + this.pages.unusedBytes
  }

  get isMovable(): boolean {
    return this.freeBytes >= this.unmovedBytes(this.pages.all)
  }

  beforeBegin(): void {
    this.atStart = undefined
    const { logBytes } = this
    let { freeBytes: free } = this
    if (free < logBytes + plentyBytes) {
      const isOverdue = free < scarceBytes && this.unmovedBytes(this.pages.all) > maxUnmovedWhenScarceBytes
      if ((isOverdue || logBytes > free * share) && this.emptyLog()) free = this.freeBytes
      this.atStart = { pages: this.pages.all, wasMovable: this.isMovable }
    }
    this.logBytesAtStart = this.atStart === undefined ? logBytes : this.logBytes
    // What does not fit the cache goes to the log at once, where `beforeCommit` sees it.
    const cacheKiB = Math.min(maxCacheKiB, Math.max(minCacheKiB, 2 ** Math.floor(Math.log2((free * share) / KiB))))
    if (cacheKiB !== this.cacheKiB) this.db.exec(`PRAGMA store.cache_size = -${(this.cacheKiB = cacheKiB)}`)
  }

  beforeCommit(): void {
    if (this.atStart === undefined) return
    const pages = this.pages.all
    const unmovedBytes = this.unmovedBytes(pages)
    // Where others have filled the disk, a delete is the way out.
    if (unmovedBytes === 0 || (!this.atStart.wasMovable && pages <= this.atStart.pages)) return
    const { freeBytes: free } = this
    const pageBytes = this.pages.bytesEach
    const cachedBytes = this.cacheKiB * KiB * (1 + frameOverheadBytes / pageBytes)
    const headroomBytes = pages > this.atStart.pages ? Math.min(pages * pageBytes * share, maxHeadroomBytes) : 0
    const isMovable = free >= unmovedBytes + cachedBytes + marginBytes
    if (!isMovable || free + this.logBytes < unmovedBytes + headroomBytes) throw fullDisk(this.db.path)
  }

  afterFailure(error: unknown): void {
    if (!hasCode(error, 'DISK_FULL')) return
    this.cutLogTo(this.logBytesAtStart)
    if (this.emptyLog()) this.ifPossible(() => this.shrink())
    this.roomAtRefusal = this.roomBytes
  }

  /** Moves the log into the database and gives its space back. Returns whether it could. */
  emptyLog(): boolean {
    this.ifPossible(() => (this.isMovable ? this.moveLog() : this.shrink()))
    return this.logBytes === 0
  }

  /** Rewrites the database into the log. If that does not fit, the log gives back what it took. */
  rewrite(): void {
    const { logBytes } = this
    try {
      rewrite(this.db, this.pages)
    } catch (error) {
      if (hasCode(error, 'DISK_FULL')) this.cutLogTo(logBytes)
      throw error
    }
  }

  get logBytes(): number {
    return sizeOfFile(this.logPath)
  }

  get freeBytes(): number {
    try {
      return freeBytes(this.db.path)
    } catch {
      // The folder was renamed, or its file system does not tell. SQLite still reports a disk that is full.
      return Infinity
    }
  }

  private moveLog(): void {
    // A move that fails halfway would take the last of the room.
    if (this.isMovable) this.db.exec('PRAGMA store.wal_checkpoint(TRUNCATE)')
  }

  /** Gives the database's unused pages back. Those that are still in the log then need not move. */
  private shrink(): void {
    if (this.db.damage !== undefined || !this.isMostlyUnused()) return
    this.rewrite()
    this.moveLog()
  }

  /**
   * After a rollback, SQLite keeps the room that the transaction took in the log, which the commits before it may need
   * to move. Only the owner writes, so nothing past the log's earlier end is committed. SQLite holds no lock on the log.
   */
  private cutLogTo(bytes: number): void {
    // If the folder was renamed, the path may lead to another store's log.
    if (this.logBytes <= bytes || inodeOf(this.logPath) !== this.logInode) return
    onDisk(`shorten ${this.logPath}`, () => truncateSync(this.logPath, bytes))
  }

  /** Waits for no reader. If the work fails, the log stays, and is as durable as the database. */
  private ifPossible(work: () => void): void {
    try {
      this.db.withoutWaiting(work)
    } catch (error) {
      if (!hasCode(error, 'DISK_FULL', 'FOLDER_IN_USE', 'STORAGE_FAILED', 'DAMAGED')) throw error
    }
  }

  /** The room that the database's file needs to take the log. A move that failed has left it long, and full of holes. */
  private unmovedBytes(pages: number): number {
    const { size = 0, blocks = 0 } = statSync(this.db.path, { throwIfNoEntry: false }) ?? {}
    const pageBytes = this.pages.bytesEach
    const holeBytes = Math.min(size, pages * pageBytes) - blocks * 512
    return Math.max(0, pages * pageBytes - size) + (holeBytes > 0 ? Math.min(holeBytes, this.logBytes) : 0)
  }

  /** VACUUM builds its copy in memory, and writes it to the log. */
  private isMostlyUnused(): boolean {
    const { usedBytes, unusedBytes } = this.pages
    return unusedBytes > usedBytes && usedBytes <= maxCacheKiB * KiB
  }
}
