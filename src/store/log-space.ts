import { statfsSync } from 'node:fs'
import { hasCode } from '../model/errors.js'
import { fullDisk } from './database-errors.js'
import type { Database, LogGuard } from './database.js'
import { sizeOfFile } from './file-errors.js'

const KiB = 1024
const pageBytes = 4 * KiB
export const maxCacheKiB = 8000
const minCacheKiB = 64
/** For the frames' headers, the log's index and the commit's own page. */
const marginBytes = 64 * KiB
/** With this much more free than the log holds, no transaction can leave too little. */
const plentyBytes = 1024 * KiB * KiB
/** The share of the free space that the log, and the cache that will join it, may each take up. */
const shareOfFree = 1 / 8

export function freeBytes(path: string): number {
  const { bavail, bsize } = statfsSync(path)
  return bavail * bsize
}

/**
 * Keeps the log movable on a small disk. What the log holds takes room twice until it has moved into the database, and
 * a log that cannot move never shrinks, not even by deletes. So a commit that would leave too little is refused.
 */
export class LogSpace implements LogGuard {
  /** What `roomBytes` was after the latest write that did not fit. */
  roomAtRefusal: number | undefined
  private readonly db: Database
  private cacheKiB = maxCacheKiB
  /** Undefined while there is plenty of room. */
  private atStart: { readonly pages: number; readonly wasMovable: boolean } | undefined

  constructor(db: Database) {
    this.db = db
  }

  /** The disk's free space once the log has moved, and the database's own. */
  get roomBytes(): number {
    const unusedBytes = this.count('freelist_count') * pageBytes
    return this.freeBytes + this.logBytes - this.unmovedBytes(this.count('page_count')) + unusedBytes
  }

  get isMovable(): boolean {
    return this.freeBytes >= this.unmovedBytes(this.count('page_count'))
  }

  beforeBegin(): void {
    this.atStart = undefined
    const { logBytes } = this
    let { freeBytes: free } = this
    if (free < logBytes + plentyBytes) {
      if (logBytes > free * shareOfFree && this.emptyLog()) free = this.freeBytes
      this.atStart = { pages: this.count('page_count'), wasMovable: this.isMovable }
    }
    // What does not fit the cache goes to the log at once, where `beforeCommit` sees it.
    const cacheKiB = Math.min(
      maxCacheKiB,
      Math.max(minCacheKiB, 2 ** Math.floor(Math.log2((free * shareOfFree) / KiB))),
    )
    if (cacheKiB !== this.cacheKiB) this.db.exec(`PRAGMA store.cache_size = -${(this.cacheKiB = cacheKiB)}`)
  }

  beforeCommit(): void {
    if (this.atStart === undefined) return
    const pages = this.count('page_count')
    const unmovedBytes = this.unmovedBytes(pages)
    // Where others have filled the disk, a delete is the way out.
    if (unmovedBytes === 0 || (!this.atStart.wasMovable && pages <= this.atStart.pages)) return
    if (this.freeBytes < unmovedBytes + this.cacheKiB * KiB + marginBytes) throw fullDisk(this.db.path)
  }

  afterFailure(error: unknown): void {
    if (!hasCode(error, 'DISK_FULL')) return
    this.emptyLog()
    this.roomAtRefusal = this.roomBytes
  }

  /** Moves the log into the database and gives its space back. It waits for no reader. Returns whether it could. */
  emptyLog(): boolean {
    try {
      this.db.withoutWaiting(() => {
        // Pages beyond the end of a database that has shrunk need not move.
        if (!this.isMovable && this.isMostlyUnused()) this.db.exec('VACUUM store')
        // A move that fails halfway would take the last of the room.
        if (this.isMovable) this.db.exec('PRAGMA store.wal_checkpoint(TRUNCATE)')
      })
    } catch (error) {
      // The log stays, and is as durable as the database.
      if (!hasCode(error, 'DISK_FULL', 'FOLDER_IN_USE', 'STORAGE_FAILED', 'DAMAGED')) throw error
    }
    return this.logBytes === 0
  }

  get logBytes(): number {
    return sizeOfFile(`${this.db.path}-wal`)
  }

  get freeBytes(): number {
    try {
      return freeBytes(this.db.path)
    } catch {
      // The folder was renamed, or its file system does not tell. SQLite still reports a disk that is full.
      return Infinity
    }
  }

  /** By how much the database's file has to grow to take the log. */
  private unmovedBytes(pages: number): number {
    return Math.max(0, pages * pageBytes - sizeOfFile(this.db.path))
  }

  /** VACUUM builds its copy in memory, and writes it to the log. */
  private isMostlyUnused(): boolean {
    const [pages, unused] = [this.count('page_count'), this.count('freelist_count')]
    return unused > pages / 2 && (pages - unused) * pageBytes <= maxCacheKiB * KiB
  }

  private count(pragma: 'page_count' | 'freelist_count'): number {
    return this.db.aggregate<[number]>(`PRAGMA store.${pragma}`)[0]
  }
}
