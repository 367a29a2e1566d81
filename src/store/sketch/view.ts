import type { ParityEstimator } from '../../filters/iblt/estimator.js'
import { IdIndex } from '../../filters/tables/id-index.js'
import { NetworkError, type PeelsyncError } from '../../model/errors.js'
import { Digest, type Hash, saltedIdOf } from '../../model/hash.js'
import type { Ledger } from '../../model/ledger.js'
import { limits } from '../../model/limits.js'
import type { Cancel, Runtime } from '../../model/runtime.js'
import { ExchangeOrigin } from '../commit/origin.js'
import type { Removed } from '../commit/plan.js'
import type { Commit, Store } from '../store.js'
import type { CollectionState } from '../tables/catalog.js'
import type { RowNumber } from '../tables/places.js'
import { allKeys, type KeyRange } from '../tables/records.js'
import type { Stored } from '../tables/version-table.js'
import { type CellSnapshot, KeptCells } from './kept-cells.js'
import { idRanges, Sketch } from './sketch.js'
import type { Sketches } from './sketches.js'

export interface ViewSource {
  readonly store: Store
  readonly sketches: Sketches
  readonly runtime: Runtime
}

/**
 * A collection as it was at one moment, while writes go on. It is the live index, less the rows written since, plus a
 * journal of the rows removed since; so opening one costs the same whatever the size of the store.
 */
export class View {
  readonly collection: CollectionState
  readonly ledger: Ledger
  /** Versions of the view that have been superseded since by anyone but `owner`, by row. */
  readonly vanished = new Map<RowNumber, Removed>()
  /** The digest of the versions that `scan` has neither returned nor seen vanish. Zero after a whole scan. */
  readonly unscanned: Digest
  readonly owner: ExchangeOrigin
  estimator: ParityEstimator
  /** Versions that other exchanges have brought since. A steady trickle of pushes does not count. */
  arrivedInBulk = 0
  private readonly source: ViewSource
  private readonly vanishedIds = new IdIndex()
  private readonly stopListening: Cancel[]
  private index: IdIndex
  private cells: CellSnapshot
  private idOf: (hash: Hash) => number
  private excluded: Float64Array[] = []
  private toScan: KeyRange | undefined = allKeys
  private expectsVersions = false
  private journalWeight = 0
  private voided: PeelsyncError | undefined

  private constructor(source: ViewSource, name: string, sketch: Sketch, owner: ExchangeOrigin) {
    this.source = source
    this.owner = owner
    this.collection = source.store.collection(name)
    this.ledger = source.store.history.bookOf(this.collection).ledger
    this.unscanned = new Digest(this.collection.digest)
    this.index = sketch.index
    this.cells = sketch.cells.snapshot()
    this.estimator = sketch.estimator.clone()
    this.idOf = (hash) => source.sketches.idOf(hash)
    const { sketches } = source
    const watcher = {
      committed: (commit: Commit): void => this.journal(commit),
      rebuilt: (): void => this.makeVoid('it was mended or rehashed'),
    }
    sketches.watchers.add(name, watcher)
    this.stopListening = [
      sketches.hold(name),
      source.store.forgetter.hold(name),
      () => sketches.watchers.delete(name, watcher),
    ]
  }

  /** `owner` is the origin of the commits that the view's own exchange makes, which begin only once ids are settled. */
  static async open(source: ViewSource, name: string, owner: ExchangeOrigin): Promise<View> {
    for (;;) {
      const sketch = source.sketches.peek(name)
      if (sketch !== undefined) return new View(source, name, sketch, owner)
      await source.sketches.load(name)
    }
  }

  close(): void {
    for (const stop of this.stopListening.splice(0)) stop()
    this.cells.close()
    if (this.expectsVersions) this.source.sketches.expected.delete(this.collection.name)
  }

  /** Until the view closes, the sketch grows for this many versions in one go, and not step by step. */
  expectVersions(count: number): void {
    this.expectsVersions = true
    this.source.sketches.expected.set(this.collection.name, count)
  }

  /** Throws if the view no longer describes its moment. Whatever was read before a passing check is sound. */
  check(): void {
    if (this.voided !== undefined) throw this.voided
  }

  rowsOf(id: number): RowNumber[] {
    const rows = this.index.rowsOf(id).filter((row) => row <= this.collection.lastRow)
    return (this.vanished.size === 0 ? rows : [...new Set([...rows, ...this.vanishedIds.rowsOf(id)])]) as RowNumber[]
  }

  /** Distinct and ascending. */
  idsInRange(from: number, to: number): number[] {
    const ids: number[] = []
    const collect = (id: number, row: number): void => {
      if (row <= this.collection.lastRow && id !== ids[ids.length - 1]) ids.push(id)
    }
    this.index.forEachInRange(from, to, collect)
    const live = ids.length
    if (this.vanished.size > 0) this.vanishedIds.forEachInRange(from, to, collect)
    return ids.length === live ? ids : [...new Set(ids)].sort((a, b) => a - b)
  }

  /** Takes ids out of the view's cells, once it is known which side has them. */
  exclude(ids: Float64Array): void {
    this.excluded.push(ids)
    for (const id of ids) this.cells.toggle(id)
  }

  /** A copy of some cells. Those beyond the kept ones are computed from the id index, with room to spare. */
  async cellRange(from: number, to: number): Promise<Uint32Array> {
    if (to > this.cells.count) {
      const cells = new KeptCells(Math.max(to, Math.min(2 * to, limits.maxCellsPerExchange)))
      for (const range of idRanges(this.collection.versions)) {
        for (const id of this.idsInRange(...range)) cells.toggle(id)
        await this.breathe()
      }
      this.useCells(cells)
      for (const ids of this.excluded.splice(0)) {
        this.exclude(ids)
        await this.breathe()
      }
    }
    this.check()
    return this.cells.range(from, to)
  }

  /** The view's surviving versions in key order, a page at a time. A view can be scanned once. */
  *scan(): Generator<Stored[]> {
    while (this.toScan !== undefined) {
      this.check()
      const { groups, rest } = this.source.store.records.page(this.collection, this.toScan)
      // Keys that keep being appended must not keep the scan going: it ends when it has met all of the view.
      const page = groups.flat().filter((one) => one.row <= this.collection.lastRow)
      for (const { hash } of page) this.unscanned.toggle(hash)
      this.toScan = this.unscanned.isZero ? undefined : rest
      yield page
    }
  }

  /** Gives every version a fresh, full-width id. This alone reads the whole collection to find a difference. */
  async useSalt(salt: Uint8Array): Promise<void> {
    this.source.sketches.doubt(this.collection.name)
    const sketch = new Sketch(this.collection.versions)
    const idOf = (hash: Hash): number => saltedIdOf(hash, salt)
    for (const page of this.scan()) {
      for (const { hash, row } of page) sketch.add(idOf(hash), row)
      await this.breathe()
    }
    for (const { hash, row } of this.vanished.values()) {
      if (!sketch.holds(idOf(hash), row)) sketch.add(idOf(hash), row)
      this.vanishedIds.remove(this.idOf(hash), row)
      this.vanishedIds.add(idOf(hash), row)
    }
    this.idOf = idOf
    this.index = sketch.index
    this.useCells(sketch.cells)
    this.estimator = sketch.estimator
  }

  async breathe(): Promise<void> {
    await this.source.runtime.breathe()
    this.check()
  }

  private useCells(cells: KeptCells): void {
    this.cells.close()
    this.cells = cells.snapshot()
  }

  private journal({ added, removed, origin }: Commit): void {
    if (this.voided !== undefined) return
    if (origin instanceof ExchangeOrigin && origin !== this.owner) this.arrivedInBulk += added.length
    for (const one of removed) {
      if (one.row > this.collection.lastRow) continue
      if (this.isAheadOfScan(one.key)) this.unscanned.toggle(one.hash)
      if (origin === this.owner) continue
      this.vanished.set(one.row, one)
      this.vanishedIds.add(this.idOf(one.hash), one.row)
      this.journalWeight += 1 + (one.key.length >> 7)
    }
    if (this.journalWeight > limits.maxChangesDuringExchange) this.makeVoid('too much of it was overwritten')
  }

  private isAheadOfScan(key: string): boolean {
    if (this.toScan === undefined) return false
    return this.toScan === allKeys || Buffer.compare(Buffer.from(key), this.toScan.from) >= 0
  }

  private makeVoid(reason: string): void {
    this.voided = new StaleViewError(`The collection changed during the exchange: ${reason}.`)
    this.vanished.clear()
  }
}

/** No fault of either side: the exchange can simply start again. */
export class StaleViewError extends NetworkError {
  constructor(message: string) {
    super('SYNC_FAILED', message)
  }
}
