import { hasCode } from '../../model/errors.js'
import { type Runtime, Timer } from '../../model/runtime.js'
import { Signal } from '../../model/signal.js'
import type { Database } from '../sqlite/database.js'
import { Meta } from '../sqlite/meta.js'
import type { CollectionState } from '../tables/catalog.js'
import { hasWritten } from './writer.js'

/** Running totals of one collection's local writes. The first `delivered` of them are on a peer's disk. */
type Counts = readonly [written: number, delivered: number]

const none: Counts = [0, 0]
const countingEntry = 'delivery'
const entryOf = (collection: string): string => `delivery/${collection}`
/** A receipt mostly rides on the next commit. One that a crash loses only makes a write look undelivered. */
const saveAfterMs = 30_000

/** Counts the writes made on this node that no peer is known to have. A write is counted in its own commit. */
export class Deliveries {
  readonly advanced = new Signal()
  private readonly db: Database
  private readonly meta: Meta
  private readonly saveTimer: Timer
  private readonly loaded = new Map<string, Counts>()
  /** Read on first use, which a command that only gets a key never comes to. */
  private toLoad: readonly CollectionState[] | undefined
  private readonly unsaved = new Set<string>()
  private isCounting = false

  constructor(db: Database, runtime: Runtime) {
    this.db = db
    this.meta = new Meta(db)
    this.saveTimer = new Timer(runtime, () => this.saveIfPossible())
  }

  /** A mark for `deliver`: it stands for every write that has been made to the collection so far. */
  written(collection: string): number {
    return this.countsOf(collection)[0]
  }

  /** How many of the writes up to a mark, or of all, are undelivered. */
  undelivered(collection: string, mark = Infinity): number {
    const [written, delivered] = this.countsOf(collection)
    return Math.max(0, Math.min(mark, written) - delivered)
  }

  /** The collections that have undelivered writes, each with its present mark. */
  pending(): Map<string, number> {
    const marks = new Map<string, number>()
    for (const [name, [written, delivered]] of this.counts) if (written > delivered) marks.set(name, written)
    return marks
  }

  deliver(collection: string, mark: number): void {
    if (this.undelivered(collection, mark) === 0) return
    this.counts.set(collection, [this.written(collection), mark])
    this.unsaved.add(collection)
    this.saveTimer.within(saveAfterMs)
    this.advanced.emit()
  }

  /** An owner reads the counts at once, since its first write would make a new store look like an uncounted one. */
  reload(collections: readonly CollectionState[], isOwner: boolean): void {
    this.toLoad = collections
    if (isOwner) this.pending()
  }

  /** Within a commit: saves the counts with these further writes. Call the result once the commit has succeeded. */
  stage(writes: ReadonlyMap<string, number>): () => void {
    const names = new Set([...writes.keys(), ...(this.isCounting ? this.unsaved : this.counts.keys())])
    const staged = Array.from(names, (name): [string, Counts] => {
      const [written, delivered] = this.countsOf(name)
      return [name, [written + (writes.get(name) ?? 0), delivered]]
    })
    for (const [name, counts] of staged) this.meta.set(entryOf(name), counts)
    if (!this.isCounting && staged.length > 0) this.meta.set(countingEntry, true)
    return () => {
      for (const [name, counts] of staged) this.counts.set(name, counts)
      this.isCounting ||= staged.length > 0
      this.unsaved.clear()
      this.saveTimer.stop()
    }
  }

  close(): void {
    this.saveTimer.stop()
    this.saveIfPossible()
  }

  /** A store that was written before writes were counted cannot tell which have left, so it assumes that none has. */
  private get counts(): Map<string, Counts> {
    if (this.toLoad === undefined) return this.loaded
    this.isCounting = this.meta.get(countingEntry) !== undefined
    const isUncounted = !this.isCounting && hasWritten(this.meta)
    for (const { name, versions } of this.toLoad) {
      if (this.unsaved.has(name)) continue
      const counts = isUncounted ? ([versions, 0] as const) : this.meta.get<Counts>(entryOf(name))
      if (counts !== undefined) this.loaded.set(name, counts)
    }
    this.toLoad = undefined
    return this.loaded
  }

  private countsOf(collection: string): Counts {
    return this.counts.get(collection) ?? none
  }

  private saveIfPossible(): void {
    if (this.unsaved.size === 0) return
    try {
      this.db.transaction(() => this.stage(new Map()))()
    } catch (error) {
      if (!hasCode(error, 'DISK_FULL', 'STORAGE_FAILED', 'DAMAGED', 'FOLDER_IN_USE', 'CLOSED')) throw error
    }
  }
}
