import { hasCode } from '../../model/errors.js'
import { type Hash, idBytes, idOf } from '../../model/hash.js'
import type { Commit, Store } from '../store.js'
import type { CollectionState } from '../tables/catalog.js'
import { Sketch } from './sketch.js'

/** Where sketches are put between runs, by collection id. It may lose, cut short or mix up anything, and never throws. */
export interface SketchShelf {
  has(id: number): boolean
  /** Undefined unless the words are as they were saved. `log` is what has been appended since. */
  load(id: number): { words: Uint32Array[]; log: Buffer } | undefined
  save(id: number, words: readonly Uint32Array[]): void
  /** Returns the length of the log. */
  append(id: number, log: Uint8Array): number
  discard(id: number): void
}

/** A sketch as it was saved, less what has been removed since. The rows after `lastRow` are still to be added. */
export interface Revived {
  readonly sketch: Sketch
  readonly lastRow: number
  readonly removals: number
}

/** It changes with the layout of a sketch's words, and reads otherwise on a machine of the other byte order. */
const layout = 0x70730001
const rowBytes = 6
const entryBytes = idBytes + rowBytes
const rowsCompared = 64

/**
 * Keeps the saved sketches of large collections usable: each removal is logged beside its sketch, whether or not that is
 * loaded. Nothing here is synced to disk or trusted. A revived sketch is used only if it adds up to the collection.
 */
export class SavedSketches {
  private readonly store: Store
  private readonly shelf: SketchShelf
  private readonly leastVersions: number

  /** A sketch of fewer versions than `leastVersions` is built about as soon as it is read. */
  constructor(store: Store, shelf: SketchShelf, leastVersions = 20_000) {
    this.store = store
    this.shelf = shelf
    this.leastVersions = leastVersions
    for (const changes of [store.committed, store.revised]) changes.listen((commit) => this.log(commit))
    store.rebuilt.listen((name) => this.discard(name))
  }

  /** Whether replaying that many changes at each start costs more than saving the sketch again. */
  isWorthSaving({ versions }: CollectionState, changes: number): boolean {
    return versions >= this.leastVersions && changes > versions / 32
  }

  save({ id, lastRow }: CollectionState, sketch: Sketch): void {
    this.shelf.save(id, [Uint32Array.of(layout, lastRow, lastRow / 2 ** 32), ...sketch.toWords()])
  }

  discard(name: string): void {
    const { id } = this.store.collection(name)
    if (this.shelf.has(id)) this.shelf.discard(id)
  }

  revive(collection: CollectionState, idOfHash: (hash: Hash) => number): Revived | undefined {
    const saved = this.shelf.has(collection.id) ? this.shelf.load(collection.id) : undefined
    if (saved?.words.at(0)?.at(0) !== layout) return undefined
    const [[, low, high], ...words] = saved.words
    const lastRow = low + high * 2 ** 32
    // The newer rows are looked for among those of all collections.
    if (lastRow > collection.lastRow || collection.lastRow - lastRow > 4 * collection.versions) return undefined
    const sketch = Sketch.fromWords(words)
    const { log } = saved
    for (let at = 0; at + entryBytes <= log.length; at += entryBytes) {
      const id = idOfHash(log.toString('latin1', at, at + idBytes) as Hash)
      const row = log.readUIntBE(at + idBytes, rowBytes)
      if (sketch.holds(id, row)) sketch.remove(id, row)
    }
    const revived = { sketch, lastRow, removals: log.length / entryBytes }
    return this.hasSameRows(collection, revived, idOfHash) ? revived : undefined
  }

  /** After a rollback, the same versions can have come again in another order. The sums would not show that. */
  private hasSameRows(
    collection: CollectionState,
    { sketch, lastRow }: Revived,
    idOfHash: (hash: Hash) => number,
  ): boolean {
    try {
      const { ids, rows } = this.store.records.idsInRows(collection, Math.max(0, lastRow - rowsCompared), lastRow)
      return rows.every((row, i) =>
        sketch.holds(idOfHash(ids.toString('latin1', i * idBytes, (i + 1) * idBytes) as Hash), row),
      )
    } catch (error) {
      if (!hasCode(error, 'DAMAGED')) throw error
      return false
    }
  }

  private log({ collection: name, removed }: Commit): void {
    if (removed.length === 0) return
    const { id, versions } = this.store.collection(name)
    if (!this.shelf.has(id)) return
    const log = Buffer.alloc(removed.length * entryBytes)
    removed.forEach(({ hash, row }, i) => {
      log.writeUIntBE(idOf(hash), i * entryBytes, idBytes)
      log.writeUIntBE(row, i * entryBytes + idBytes, rowBytes)
    })
    const isOfUse = versions >= this.leastVersions / 2 && this.shelf.append(id, log) / entryBytes < versions / 2
    if (!isOfUse) this.shelf.discard(id)
  }
}
