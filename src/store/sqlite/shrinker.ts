import { failure, hasCode } from '../../model/errors.js'
import type { Runtime } from '../../model/runtime.js'
import type { Database } from './database.js'
import type { LogSpace } from './log-space.js'
import type { Pages } from './pages.js'
import { bytesToRewrite } from './rewrite.js'
import { checkPages } from './schema.js'

/** Disk space that is held back for when there is no other. */
export interface Reserve {
  bytes(): number
  /** Runs the work again with more of the reserve given up, for as long as the disk is too full for it. */
  spendOn(work: () => void): void
  refill(): void
}

/** `blocked` means that the log cannot be emptied yet, so a further step would only make it longer. */
export type Progress = 'stepped' | 'blocked'
export type Pass = Generator<Progress, void>

const KiB = 1024
const MiB = 1024 * KiB
/** Fewer unused pages than this are about to be used again, and moving others into them would only wear the disk. */
const minUnusedBytes = 256 * KiB
const minUnusedShare = 1 / 16
/** A rewrite holds everything else up: for about a second at this size, and no longer than a step at the other. */
const maxRewriteBytes = 64 * MiB
const maxQuickRewriteBytes = 2 * MiB
const [minStepPages, pagesBetweenLooks] = [4, 16]
/** The clock does not see the checkpoint that follows a step, which takes as long as the step has bytes. */
const maxStepBytes = MiB
const stepMs = 15
/** A page that moves also changes its parent, the map of parents and the list of unused pages. */
const loggedPerMovedPage = 4

/** Gives the unused pages of the owner's file, and its log, back to the disk. Each step is a transaction of its own. */
export class Shrinker {
  private readonly db: Database
  private readonly space: LogSpace
  private readonly pages: Pages
  private readonly reserve: Reserve
  private readonly runtime: Runtime

  constructor(db: Database, space: LogSpace, reserve: Reserve, runtime: Runtime) {
    this.db = db
    this.space = space
    this.pages = space.pages
    this.reserve = reserve
    this.runtime = runtime
  }

  get hasMuchToGive(): boolean {
    const { unusedBytes, usedBytes, areMovable } = this.pages
    if (unusedBytes < Math.max(minUnusedBytes, usedBytes * minUnusedShare)) return false
    return areMovable || this.isWorthRewriting()
  }

  /** SQLite uses a log again from its start, and never shortens it. */
  get hasOutsizedLog(): boolean {
    return this.space.logBytes > Math.max(MiB, this.pages.usedBytes)
  }

  /** What a node does unasked. It writes nothing if no page is unused and the log is empty. */
  *tidy(): Pass {
    // Moving pages about in a damaged file could overwrite what a salvage would still have read.
    if (this.db.damage !== undefined) return
    yield* this.emptyLog()
    if (this.isWorthRewriting()) yield* this.rewrite()
    yield* this.movePages()
  }

  /** All that can be done. A rewrite also packs the pages that are partly empty, and clears their unused parts. */
  *compact(): Pass {
    if (this.db.damage !== undefined) throw this.db.damage
    yield* this.emptyLog()
    if (!this.pages.areMovable) return yield* this.rewrite()
    if (!this.canRewrite(maxRewriteBytes)) yield* this.movePages()
    if (this.canRewrite(maxRewriteBytes)) yield* this.rewrite()
  }

  /** The reserve is what lets a node start on a full disk, so it goes only for more than it holds. */
  private get isWorthTheReserve(): boolean {
    return this.pages.unusedBytes > this.reserve.bytes()
  }

  private isWorthRewriting(): boolean {
    const { unusedBytes, usedBytes, areMovable } = this.pages
    if (unusedBytes < Math.max(minUnusedBytes, usedBytes)) return false
    return this.canRewrite(areMovable ? maxQuickRewriteBytes : maxRewriteBytes)
  }

  private canRewrite(maxBytes: number): boolean {
    return this.pages.usedBytes <= maxBytes && bytesToRewrite(this.pages) <= this.space.freeBytes + this.space.logBytes
  }

  private *rewrite(): Pass {
    // The copy would silently leave out what a damaged page has cut off.
    checkPages(this.db)
    const mayUseReserve = this.isWorthTheReserve
    const missingBytes = bytesToRewrite(this.pages) - this.space.freeBytes - (mayUseReserve ? this.reserve.bytes() : 0)
    if (missingBytes > 0) {
      const need = `${this.db.path} must be rewritten before it can shrink, and its disk has no room for that.`
      throw failure('DISK_FULL', `${need} Free ${Math.ceil(missingBytes / MiB)} MiB more, or delete keys first.`)
    }
    if (mayUseReserve) this.reserve.spendOn(() => this.space.rewrite())
    else this.space.rewrite()
    yield* this.emptyLog()
    this.reserve.refill()
  }

  /** Pages that become unused meanwhile are left for the next pass, so that this one ends. */
  private *movePages(): Pass {
    if (!this.pages.areMovable || this.pages.unused === 0) return
    for (let left = this.pages.unused; left > 0; left = Math.min(left, this.pages.unused)) {
      if (this.db.damage !== undefined) throw this.db.damage
      left -= this.step()
      yield* this.emptyLog()
      yield 'stepped'
    }
    this.reserve.refill()
  }

  /** Moves the file's last pages into unused ones, as many as room allows. Returns how many. */
  private step(): number {
    const fitting = Math.floor(this.space.freeBytes / (this.pages.bytesEach * loggedPerMovedPage))
    try {
      if (fitting > minStepPages) return this.move(Math.min(fitting, maxStepBytes / this.pages.bytesEach))
    } catch (error) {
      if (!hasCode(error, 'DISK_FULL')) throw error
    }
    if (this.isWorthTheReserve) this.reserve.spendOn(() => this.move(minStepPages))
    else this.move(minStepPages)
    return minStepPages
  }

  /** SQLite may search its whole list of unused pages for each one, so the clock decides how many make a step. */
  private move(maxPages: number): number {
    const deadlineMs = this.runtime.monotonicMs() + stepMs
    return this.db.transaction(() => {
      let moved = 0
      do {
        const count = Math.min(pagesBetweenLooks, maxPages - moved)
        this.db.exec(`PRAGMA store.incremental_vacuum(${count})`)
        moved += count
      } while (moved < maxPages && this.runtime.monotonicMs() < deadlineMs)
      return moved
    })
  }

  private *emptyLog(): Pass {
    while (this.space.logBytes > 0 && !this.space.emptyLog()) yield 'blocked'
  }
}
