import { hasCode } from '../../model/errors.js'
import { type Runtime, Timer } from '../../model/runtime.js'
import { Scope } from '../../model/scope.js'
import { Signal } from '../../model/signal.js'
import type { Database } from '../sqlite/database.js'
import { Meta } from '../sqlite/meta.js'
import type { CollectionState } from '../tables/catalog.js'
import { hasWritten } from './writer.js'

/** Running totals of one collection's local writes. The first `delivered` of them are on a peer's disk. */
type Counts = readonly [written: number, delivered: number]

const none: Counts = [0, 0]
const countingEntry = 'delivery'
const entryPrefix = 'delivery/'
/** A receipt mostly rides on the next commit. One that a crash loses only makes a write look undelivered. */
const saveAfterMs = 30_000

/** Counts the writes made on this node that no peer is known to have. A write is counted in its own commit. */
export class Deliveries {
  readonly advanced = new Signal()
  private readonly db: Database
  private readonly meta: Meta
  private readonly saveTimer: Timer
  private readonly loaded = new Map<string, Counts>()
  /** The collections that have undelivered writes. */
  private readonly open = new Set<string>()
  private readonly collections: (scope?: Scope, most?: number) => readonly CollectionState[]
  /** The counts are read on first use, which a command that only gets a key never comes to. */
  private isLoaded = false
  private readonly unsaved = new Set<string>()
  private undeliveredInAll = 0
  private isCounting = false

  constructor(
    db: Database,
    runtime: Runtime,
    collections: (scope?: Scope, most?: number) => readonly CollectionState[],
  ) {
    this.db = db
    this.collections = collections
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
  pending(scope = Scope.all): Map<string, number> {
    const { counts, open } = this
    // Whichever is shorter: a hub can have thousands open, of which a device's link shares one.
    const held = scope.isAll || open.size === 0 ? undefined : this.collections(scope, open.size)
    const names = held !== undefined && held.length < open.size ? held.map(({ name }) => name) : open
    const marks = new Map<string, number>()
    for (const name of names) if (open.has(name) && scope.covers(name)) marks.set(name, (counts.get(name) ?? none)[0])
    return marks
  }

  /** How many writes are undelivered in all. */
  get total(): number {
    return this.counts.size === 0 ? 0 : this.undeliveredInAll
  }

  deliver(collection: string, mark: number): void {
    if (this.undelivered(collection, mark) === 0) return
    this.keep(collection, [this.written(collection), mark])
    this.unsaved.add(collection)
    this.saveTimer.within(saveAfterMs)
    this.advanced.emit()
  }

  /** An owner reads the counts at once, since its first write would make a new store look like an uncounted one. */
  reload(isOwner: boolean): void {
    this.isLoaded = false
    if (isOwner) this.pending()
  }

  /** Within a commit: saves the counts with these further writes. Call the result once the commit has succeeded. */
  stage(writes: ReadonlyMap<string, number>): () => void {
    const names = new Set([...writes.keys(), ...(this.isCounting ? this.unsaved : this.counts.keys())])
    const staged = Array.from(names, (name): [string, Counts] => {
      const [written, delivered] = this.countsOf(name)
      return [name, [written + (writes.get(name) ?? 0), delivered]]
    })
    for (const [name, counts] of staged) this.meta.set(entryPrefix + name, counts)
    if (!this.isCounting && staged.length > 0) this.meta.set(countingEntry, true)
    return () => {
      for (const [name, counts] of staged) this.keep(name, counts)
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
    if (this.isLoaded) return this.loaded
    this.isCounting = this.meta.get(countingEntry) !== undefined
    const saved =
      !this.isCounting && hasWritten(this.meta)
        ? this.collections().map(({ name, versions }): [string, Counts] => [name, [versions, 0]])
        : this.meta.below<Counts>(entryPrefix)
    for (const [name, counts] of saved) if (!this.unsaved.has(name)) this.keep(name, counts)
    this.isLoaded = true
    return this.loaded
  }

  private keep(collection: string, counts: Counts): void {
    const [written, delivered] = this.loaded.get(collection) ?? none
    this.undeliveredInAll += counts[0] - counts[1] - (written - delivered)
    this.loaded.set(collection, counts)
    if (counts[0] > counts[1]) this.open.add(collection)
    else this.open.delete(collection)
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
