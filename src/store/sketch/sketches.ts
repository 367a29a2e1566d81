import { noBytes } from '../../model/bytes.js'
import { failure } from '../../model/errors.js'
import { type Hash, idBits, idBytes, idOf } from '../../model/hash.js'
import { type Cancel, type Runtime, Timer } from '../../model/runtime.js'
import type { Commit, Store } from '../store.js'
import { afterAllKeys, DamagedRecordError } from '../tables/version-table.js'
import { idsPerSlice, Sketch } from './sketch.js'

interface Entry {
  readonly sketch: Sketch
  /** Rows up to here come from the load, and later ones from commits, which may be told of after the load has begun. */
  readonly lastLoadedRow: number
  ready: Promise<void>
  loaded: boolean
}

/** Growth waits for a pause in the writes, so that a bulk load pays for it once. */
const growAfterQuietMs = 500

/**
 * Every collection's sketch, kept in step with the commits. Sketches are never saved: they are built from the
 * covering index when first needed, so no crash can leave one that disagrees with the records.
 */
export class Sketches {
  private readonly store: Store
  private readonly runtime: Runtime
  private readonly entries = new Map<string, Entry>()
  /** How many versions a collection will hold once the download that is running has ended, by a peer's word. */
  readonly expected = new Map<string, number>()
  private readonly growthTimer: Timer
  private readonly idStep: number
  private readonly stopListening: Cancel[]
  private closed = false

  /** Ids shorter than 48 bits exist for tests of collisions. */
  constructor(store: Store, runtime: Runtime, bits = idBits) {
    this.store = store
    this.runtime = runtime
    this.idStep = 2 ** (idBits - bits)
    this.growthTimer = new Timer(runtime, () => void this.growAll())
    this.stopListening = [
      store.committed.listen((commit) => this.apply(commit)),
      store.rebuilt.listen((name) => this.entries.delete(name)),
    ]
  }

  close(): void {
    for (const stop of this.stopListening) stop()
    this.growthTimer.stop()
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
        const { versions, lastRow } = this.store.collection(name)
        entry = { sketch: new Sketch(versions), lastLoadedRow: lastRow, ready: Promise.resolve(), loaded: false }
        this.entries.set(name, entry)
        entry.ready = this.fill(name, entry)
      }
      await entry.ready
    }
  }

  private async fill(name: string, entry: Entry): Promise<void> {
    const collection = this.store.collection(name)
    try {
      for (let from = noBytes; from !== afterAllKeys;) {
        this.checkOpen()
        const { ids, rows, next } = this.store.records.idsFrom(collection, from, idsPerSlice)
        if (ids.length !== rows.length * idBytes) throw new DamagedRecordError(name)
        for (let i = 0; i < rows.length; i++) {
          if (rows[i] <= entry.lastLoadedRow)
            entry.sketch.add(this.shorten(ids.readUIntBE(i * idBytes, idBytes)), rows[i])
        }
        from = next
        if (from !== afterAllKeys) await this.runtime.breathe()
      }
      entry.loaded = true
    } catch (error) {
      if (this.entries.get(name) === entry) this.entries.delete(name)
      throw error
    }
  }

  private apply({ collection, added, removed }: Commit): void {
    const entry = this.entries.get(collection)
    if (entry === undefined) return
    const { sketch } = entry
    for (const { hash, row } of removed) {
      // A row is missing while the load has not reached it, or if its id is damaged in the covering index.
      if (sketch.holds(this.idOf(hash), row)) sketch.remove(this.idOf(hash), row)
    }
    for (const { hash, row } of added) if (row > entry.lastLoadedRow) sketch.add(this.idOf(hash), row)
    if (!sketch.needsGrowth) return
    // Where the final size is known, growing now is cheaper: few ids have to be gone over again.
    const expected = this.expected.get(collection) ?? 0
    if (expected > 2 * sketch.index.size) void sketch.grow(this.runtime, expected)
    else this.growthTimer.restart(growAfterQuietMs)
  }

  private async growAll(): Promise<void> {
    for (const { sketch } of this.entries.values()) if (sketch.needsGrowth) await sketch.grow(this.runtime)
  }

  private checkOpen(): void {
    if (this.closed) throw failure('CLOSED', 'The node is closed.')
  }

  private shorten(id: number): number {
    return this.idStep === 1 ? id : id - (id % this.idStep)
  }
}
