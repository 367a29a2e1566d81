import { noBytes } from '../../model/bytes.js'
import { failure } from '../../model/errors.js'
import { type Hash, idBits, idBytes, idOf } from '../../model/hash.js'
import { Multimap } from '../../model/multimap.js'
import { type Cancel, type Runtime, Timer } from '../../model/runtime.js'
import type { Commit, Store } from '../store.js'
import { afterAllKeys, DamagedRecordError } from '../tables/version-table.js'
import type { SavedSketches } from './saved-sketches.js'
import { idsPerSlice, Sketch } from './sketch.js'

export interface Watcher {
  committed(commit: Commit): void
  rebuilt(): void
}

interface Entry {
  readonly sketch: Sketch
  /** Rows up to here come from the load, and later ones from commits, which may be told of after the load has begun. */
  readonly lastLoadedRow: number
  ready: Promise<void>
  loaded: boolean
  /** How many entries a start from the saved sketch, or from none, would have to add or remove. */
  unsavedChanges: number
  /** The views that are open on it. */
  users: number
  usedAtMs: number
}

/** Growth waits for a pause in the writes, so that a bulk load pays for it once. */
const growAfterQuietMs = 500
/** The sketch of a collection this small is built in a millisecond, so it is kept only while an exchange uses it. */
const smallVersions = 256
/** How many ids the sketches that are not in use may hold together, beside the largest: about 50 MB. */
const maxKeptIds = 4_000_000
/** What a sketch costs beside its ids, counted in ids. */
const overheadIds = 3_000
const coldAfterMs = 60_000

/** A burst of changes is mostly over by then. */
const saveAfterMs = 60_000

/**
 * Every collection's sketch, kept in step with the commits. One is built from the covering index when first needed,
 * unless a saved one can be brought up to date. Either is used only if it adds up to the collection's digest: with a
 * wrong id, two nodes would each take a version that they share for one that the other has forgotten. Small ones, and
 * cold ones beyond a budget, are dropped again.
 */
export class Sketches {
  private readonly store: Store
  private readonly runtime: Runtime
  private readonly entries = new Map<string, Entry>()
  /** The open views of each collection. */
  readonly watchers = new Multimap<string, Watcher>()
  /** How many versions a collection will hold once the download that is running has ended, by a peer's word. */
  readonly expected = new Map<string, number>()
  private readonly growthTimer: Timer
  private readonly sweepTimer: Timer
  private readonly saveTimer: Timer
  private readonly saved: SavedSketches | undefined
  private readonly toGrow = new Set<Sketch>()
  /** As of the last sweep, with those loaded since. */
  private keptIds = 0
  private readonly idStep: number
  private readonly stopListening: Cancel[]
  private closed = false

  /** Ids shorter than 48 bits exist for tests of collisions. */
  constructor(store: Store, runtime: Runtime, bits = idBits, saved?: SavedSketches) {
    this.saved = saved
    this.saveTimer = new Timer(runtime, () => this.saveAll())
    this.store = store
    this.runtime = runtime
    this.idStep = 2 ** (idBits - bits)
    this.growthTimer = new Timer(runtime, () => void this.growAll())
    this.sweepTimer = new Timer(runtime, () => this.sweep())
    const follow = (commit: Commit): void => {
      this.apply(commit)
      for (const watcher of this.watchers.get(commit.collection)) watcher.committed(commit)
    }
    this.stopListening = [
      store.committed.listen(follow),
      store.revised.listen(follow),
      store.rebuilt.listen((name) => {
        this.entries.delete(name)
        for (const watcher of this.watchers.get(name)) watcher.rebuilt()
      }),
    ]
  }

  close(): void {
    for (const stop of this.stopListening) stop()
    this.growthTimer.stop()
    this.sweepTimer.stop()
    this.saveTimer.stop()
    if (!this.closed) this.saveAll()
    this.closed = true
  }

  idOf(hash: Hash): number {
    return this.shorten(idOf(hash))
  }

  /** The sketch, if it is current right now. */
  peek(name: string): Sketch | undefined {
    if (this.store.collection(name).id === 0) return new Sketch(0)
    const entry = this.entries.get(name)
    return entry?.loaded ? entry.sketch : undefined
  }

  /** Resolves once `peek` has an answer. Reads and writes go on meanwhile. */
  async load(name: string): Promise<void> {
    while (this.peek(name) === undefined) {
      this.checkOpen()
      let entry = this.entries.get(name)
      if (entry === undefined) {
        const collection = this.store.collection(name)
        const { versions, lastRow } = collection
        const revived = this.saved?.revive(collection, (hash) => this.idOf(hash))
        const unused = { users: 0, usedAtMs: this.runtime.monotonicMs() }
        entry = {
          sketch: revived?.sketch ?? new Sketch(versions),
          unsavedChanges: revived?.removals ?? 0,
          lastLoadedRow: lastRow,
          ready: Promise.resolve(),
          loaded: false,
          ...unused,
        }
        this.keptIds += versions + overheadIds
        this.sweepTimer.within(coldAfterMs)
        this.entries.set(name, entry)
        entry.ready = this.fill(name, entry, revived?.lastRow)
      }
      await entry.ready
    }
  }

  /** Loads a sketch ahead of its use, if it is slow to build and there is room for it. */
  async warm(name: string): Promise<void> {
    const { versions } = this.store.collection(name)
    const hasRoom = this.keptIds + versions <= maxKeptIds || versions > this.keptIds
    if (versions > smallVersions && hasRoom) await this.load(name)
  }

  /** An exchange has failed in a way that a sketch with wrong rows would explain. */
  doubt(name: string): void {
    this.saved?.discard(name)
    const entry = this.entries.get(name)
    if (entry !== undefined) entry.unsavedChanges = -Infinity
  }

  /** Keeps a sketch that `peek` has just given in step with the commits, until the result is called. */
  hold(name: string): Cancel {
    const entry = this.entries.get(name)
    if (entry === undefined) return () => {}
    entry.users++
    return () => {
      entry.usedAtMs = this.runtime.monotonicMs()
      if (--entry.users === 0 && entry.sketch.index.size <= smallVersions) this.drop(name, entry)
    }
  }

  private drop(name: string, entry: Entry): void {
    if (this.entries.get(name) !== entry) return
    this.entries.delete(name)
    this.keptIds = Math.max(0, this.keptIds - weightOf(entry))
  }

  /** The largest stays in any case: it is the one whose loss would be felt. */
  private sweep(): void {
    const [, ...others] = [...this.entries].sort(([, a], [, b]) => weightOf(b) - weightOf(a))
    const coldSinceMs = this.runtime.monotonicMs() - coldAfterMs
    let ids = others.reduce((sum, [, entry]) => sum + weightOf(entry), 0)
    for (const [name, entry] of others.sort(([, a], [, b]) => a.usedAtMs - b.usedAtMs)) {
      if (ids <= maxKeptIds || entry.usedAtMs > coldSinceMs) break
      if (entry.users > 0 || !entry.loaded) continue
      ids -= weightOf(entry)
      this.drop(name, entry)
    }
    this.keptIds = [...this.entries.values()].reduce((sum, entry) => sum + weightOf(entry), 0)
    if (ids > maxKeptIds) this.sweepTimer.within(coldAfterMs)
  }

  private saveAll(): void {
    for (const [name, entry] of this.entries) {
      const collection = this.store.collection(name)
      if (!entry.loaded || !this.saved?.isWorthSaving(collection, entry.unsavedChanges)) continue
      this.saved.save(collection, entry.sketch)
      entry.unsavedChanges = 0
    }
  }

  private noteChanges(name: string, entry: Entry, count: number): void {
    entry.unsavedChanges += count
    if (this.saved?.isWorthSaving(this.store.collection(name), entry.unsavedChanges)) this.saveTimer.within(saveAfterMs)
  }

  private async fill(name: string, entry: Entry, savedRow: number | undefined): Promise<void> {
    const { sketch, lastLoadedRow } = entry
    try {
      for (const { ids, rows, isLast } of this.idsToLoad(name, savedRow, lastLoadedRow)) {
        if (ids.length !== rows.length * idBytes) throw new DamagedRecordError(name)
        for (let i = 0; i < rows.length; i++) {
          if (rows[i] <= lastLoadedRow) sketch.add(this.shorten(ids.readUIntBE(i * idBytes, idBytes)), rows[i])
        }
        this.noteChanges(name, entry, rows.length)
        if (!isLast) await this.runtime.breathe()
        this.checkOpen()
      }
      const collection = this.store.collection(name)
      entry.loaded = sketch.index.size === collection.versions && sketch.idSum === this.idOf(collection.digest)
      const isOfPresentIndex = savedRow === undefined && this.entries.get(name) === entry
      if (!entry.loaded && isOfPresentIndex) this.store.records.reportDamage(collection)
      if (entry.loaded && sketch.needsGrowth) this.growLater(sketch)
    } finally {
      if (!entry.loaded) this.drop(name, entry)
      if (!entry.loaded && !this.closed) this.saved?.discard(name)
    }
  }

  private *idsToLoad(
    name: string,
    savedRow: number | undefined,
    lastRow: number,
  ): Generator<{ ids: Buffer; rows: number[]; isLast: boolean }> {
    const { records } = this.store
    const collection = this.store.collection(name)
    for (let after = savedRow ?? lastRow; after < lastRow; after += idsPerSlice) {
      yield { ...records.idsInRows(collection, after, after + idsPerSlice), isLast: after + idsPerSlice >= lastRow }
    }
    for (let from = savedRow === undefined ? noBytes : afterAllKeys; from !== afterAllKeys;) {
      const { ids, rows, next } = records.idsFrom(collection, from, idsPerSlice)
      from = next
      yield { ids, rows, isLast: next === afterAllKeys }
    }
  }

  private growLater(sketch: Sketch): void {
    this.toGrow.add(sketch)
    this.growthTimer.restart(growAfterQuietMs)
  }

  private apply({ collection, added, removed }: Commit): void {
    const entry = this.entries.get(collection)
    if (entry === undefined) return
    const { sketch } = entry
    for (const { hash, row } of removed) {
      // A row is missing while the load has not reached it.
      if (sketch.holds(this.idOf(hash), row)) sketch.remove(this.idOf(hash), row)
    }
    for (const { hash, row } of added) if (row > entry.lastLoadedRow) sketch.add(this.idOf(hash), row)
    this.noteChanges(collection, entry, added.length + removed.length)
    this.keptIds += added.length - removed.length
    if (this.keptIds > maxKeptIds && this.entries.size > 1) this.sweepTimer.within(coldAfterMs)
    if (!sketch.needsGrowth) return
    // Where the final size is known, growing now is cheaper: few ids have to be gone over again.
    const expected = this.expected.get(collection) ?? 0
    if (expected > 2 * sketch.index.size) void sketch.grow(this.runtime, expected)
    else this.growLater(sketch)
  }

  private async growAll(): Promise<void> {
    for (const sketch of this.toGrow) {
      this.toGrow.delete(sketch)
      if (sketch.needsGrowth) await sketch.grow(this.runtime)
    }
  }

  private checkOpen(): void {
    if (this.closed) throw failure('CLOSED', 'The node is closed.')
  }

  private shorten(id: number): number {
    return this.idStep === 1 ? id : id - (id % this.idStep)
  }
}

function weightOf({ sketch }: Entry): number {
  return sketch.index.size + overheadIds
}
