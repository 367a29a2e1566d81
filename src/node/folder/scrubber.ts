import { noBytes } from '../../model/bytes.js'
import { hasCode, messageOf } from '../../model/errors.js'
import { type Cancel, type Log, type Runtime, Timer } from '../../model/runtime.js'
import { releaseForgotten } from '../../store/integrity/history-faults.js'
import { type CheckedSlice, checkSlice, sliceLimits } from '../../store/integrity/slice-check.js'
import type { Database } from '../../store/sqlite/database.js'
import { openDatabase } from '../../store/sqlite/schema.js'
import type { Store } from '../../store/store.js'
import type { CollectionState } from '../../store/tables/catalog.js'
import { afterAllKeys } from '../../store/tables/version-table.js'

/** Each step yields how long to wait before the next. */
type Steps<Result = void> = AsyncGenerator<number, Result>

/** A node has enough to do when it starts. */
const firstAfterMs = 60_000
const betweenSlicesMs = 1000
const betweenRoundsMs = 24 * 3_600_000
const entriesPerSkip = 4096
const betweenSkipsMs = 20

/**
 * Checks every record against its hash, a slice at a time, so that damage is found while peers still have the record.
 * It saves no position, which would be a write. Each round starts at a record chosen by chance instead, so a node that
 * never runs for a whole round still comes to all of them.
 */
export class Scrubber {
  private readonly db: Database
  private readonly store: Store
  private readonly runtime: Runtime
  private readonly log: Log
  private readonly timer: Timer
  private readonly stopListening: Cancel
  private readonly byId = new Map<number, CollectionState>()
  private round: Steps | undefined
  /** A connection of its own, since the owner's cache may hold a page as it was before the disk damaged it. */
  private reader: Database | undefined
  /** Mending reads the whole file, so after a failure it is not tried again in the same round. */
  private mayMend = true
  private isClosed = false

  constructor({ db, store }: { db: Database; store: Store }, runtime: Runtime, log: Log) {
    this.db = db
    this.store = store
    this.runtime = runtime
    this.log = log
    this.timer = new Timer(runtime, () => void this.step())
    // The hashes may be under another secret now.
    this.stopListening = store.rebuilt.listen(() => this.byId.clear())
    this.timer.restart(firstAfterMs)
  }

  /** A mending that has begun is finished by the store. */
  close(): void {
    this.isClosed = true
    this.timer.stop()
    this.stopListening()
    this.endRound()
  }

  private async step(): Promise<void> {
    const next = await (this.round ??= this.checkAll()).next().catch((error: unknown) => {
      if (!this.isClosed) this.log.warn({}, `the background check failed: ${messageOf(error)}`)
      return undefined
    })
    const waitMs = next?.done === false ? next.value : undefined
    if (waitMs === undefined) this.endRound()
    if (!this.isClosed) this.timer.restart(waitMs ?? betweenRoundsMs)
  }

  private endRound(): void {
    this.reader?.close()
    this.round = this.reader = undefined
    this.byId.clear()
    this.mayMend = true
  }

  private async *checkAll(): Steps {
    await releaseForgotten(this.store)
    const start = yield* this.rowByChance()
    // What is written from here on waits for the next round, so that this one ends.
    yield* this.checkRows(start - 1, this.store.lastRow)
    yield* this.checkRows(0, start - 1)
    this.log.debug({}, 'the background check has been through all records')
  }

  /** By counting along the index. Row numbers would not do: overwrites leave them far from evenly used. */
  private async *rowByChance(): Steps<number> {
    const collections = this.store.collections()
    let left = Math.floor(this.runtime.random() * collections.reduce((sum, { versions }) => sum + versions, 0))
    for (const collection of collections) {
      if (left >= collection.versions) {
        left -= collection.versions
        continue
      }
      for (let from = noBytes; from !== afterAllKeys; yield betweenSkipsMs) {
        const found = this.unlessDamaged(() => this.store.records.idsFrom(collection, from, entriesPerSkip))
        if (found === undefined) break
        if (left < found.rows.length) return Math.max(1, Math.min(found.rows[left], this.store.lastRow))
        left -= found.rows.length
        from = found.next
      }
      break
    }
    return 1
  }

  private async *checkRows(afterRow: number, lastRow: number): Steps {
    for (let after = afterRow, leap = 1; after < lastRow;) {
      const found = this.unlessDamaged(() => ({ slice: this.check(after) }))
      const slice = found?.slice
      if (found !== undefined && slice === undefined) return
      if (slice !== undefined) await this.mend(slice)
      // Rows on a page that cannot be read are stepped over, in ever longer leaps.
      after = slice?.lastRow ?? after + leap
      leap = slice === undefined ? 2 * leap : 1
      yield betweenSlicesMs * Math.max(1, (slice?.bytes ?? 0) / sliceLimits.bytes)
    }
  }

  private check(afterRow: number): CheckedSlice | undefined {
    if (this.isClosed) return undefined
    const reader = (this.reader ??= openDatabase(this.db.path, 'read'))
    try {
      return reader.snapshot(() => checkSlice(reader, afterRow, this.store.lastRow, (id) => this.collectionOf(id)))
    } finally {
      reader.exec('PRAGMA shrink_memory')
    }
  }

  private collectionOf(id: number): CollectionState | undefined {
    if (!this.byId.has(id)) for (const collection of this.store.collections()) this.byId.set(collection.id, collection)
    return this.byId.get(id)
  }

  private async mend({ isIndexed, damaged }: CheckedSlice): Promise<void> {
    const { store, log } = this
    if ((isIndexed && damaged.length === 0) || !this.mayMend) return
    log.warn({ collections: damaged }, 'the background check found damage; mending it, and fetching what is lost')
    try {
      // Any mending builds the index again. A record that is still damaged then is met by the next round or read.
      const names = damaged.length > 0 ? damaged : store.collections(undefined, 1).map(({ name }) => name)
      for (const name of names) await store.mend(name)
      if (!isIndexed) for (const { name } of store.collections()) store.rebuilt.emit(name)
    } catch (error) {
      this.mayMend = false
      if (!this.isClosed) log.error({}, `could not mend the store: ${messageOf(error)}`)
    }
  }

  /** Only a salvage mends a page. Until then `status` tells of it, and the file does not shrink. */
  private unlessDamaged<T>(read: () => T): T | undefined {
    try {
      return read()
    } catch (error) {
      if (!hasCode(error, 'DAMAGED')) throw error
      if (this.db.damage === undefined) this.log.error({}, error.message)
      this.db.damage = error
      return undefined
    }
  }
}
