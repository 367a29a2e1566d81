import { maxLevels, ParityEstimator } from '../../filters/iblt/estimator.js'
import { wordsFromBytes, wordsToBytes } from '../../filters/coding/bits.js'
import { IdIndex } from '../../filters/tables/id-index.js'
import { idSpace } from '../../model/hash.js'
import type { Runtime } from '../../model/runtime.js'
import { KeptCells } from './kept-cells.js'

/** How many ids a loop handles between two breaths: a few milliseconds of work. */
export const idsPerSlice = 8192

/** Splits the id space into ranges that each hold about `idsPerRange` of `count` evenly spread ids. */
export function* idRanges(count: number, idsPerRange = idsPerSlice): Generator<[from: number, to: number]> {
  const width = idSpace / 2 ** Math.ceil(Math.log2(Math.max(1, count / idsPerRange)))
  for (let from = 0; from < idSpace; from += width) yield [from, from + width]
}

/** A peer's count may be a lie, so memory is spent on it only in proportion to what has arrived. */
const maxGrowthOnTrust = 1024

function cellsWanted(count: number): number {
  return Math.ceil(Math.max(Math.min(4096, 2 * count + 32), count / 16))
}

/**
 * A collection's id index, with the rateless IBLT and the estimator over its distinct ids. Two versions with one id
 * count once: toggled twice, they would hide each other.
 */
export class Sketch {
  index: IdIndex
  estimator = new ParityEstimator()
  cells: KeptCells
  private readonly sum = new Uint32Array(2)
  /** While growing: a longer run of cells that so far covers the ids below `reached`. */
  private growth: { cells: KeptCells; reached: number } | undefined

  constructor(expectedCount: number) {
    this.index = new IdIndex(expectedCount)
    this.cells = new KeptCells(cellsWanted(expectedCount))
  }

  static fromWords([sum, estimator, cells, ...index]: readonly Uint32Array[]): Sketch {
    const sketch = new Sketch(0)
    sketch.sum.set(sum)
    sketch.estimator = ParityEstimator.fromBytes(wordsToBytes(estimator))
    sketch.cells = new KeptCells(cells.length / 2, cells)
    sketch.index = IdIndex.fromWords(index)
    return sketch
  }

  /** Its own memory, which the next change makes void. */
  toWords(): Uint32Array[] {
    return [this.sum, wordsFromBytes(this.estimator.toBytes(maxLevels)), this.cells.words, ...this.index.toWords()]
  }

  /** The XOR of the ids of all entries. An id is the start of a hash, so this is the start of the collection's digest. */
  get idSum(): number {
    return this.sum[0] + this.sum[1] * 2 ** 32
  }

  add(id: number, row: number): void {
    this.sumUp(id)
    if (this.index.add(id, row)) this.toggle(id)
  }

  /** The entry must be held. */
  remove(id: number, row: number): void {
    this.sumUp(id)
    if (this.index.remove(id, row)) this.toggle(id)
  }

  holds(id: number, row: number): boolean {
    return this.index.rowsOf(id).includes(row)
  }

  get needsGrowth(): boolean {
    return this.growth === undefined && this.cells.count < cellsWanted(this.index.size)
  }

  /** Lengthens the run of kept cells, in slices, while writes go on. */
  async grow(runtime: Runtime, expectedCount = 0): Promise<void> {
    const count = 1.5 * Math.max(this.index.size, Math.min(expectedCount, maxGrowthOnTrust * this.index.size))
    const growth = { cells: new KeptCells(cellsWanted(count)), reached: 0 }
    this.growth = growth
    for (const [from, to] of idRanges(this.index.size)) {
      if (from > 0) await runtime.breathe()
      let previous = -1
      this.index.forEachInRange(from, to, (id) => {
        if (id !== previous) growth.cells.toggle(id)
        previous = id
      })
      growth.reached = to
    }
    this.cells = growth.cells
    this.growth = undefined
  }

  private sumUp(id: number): void {
    this.sum[0] ^= id
    this.sum[1] ^= id / 2 ** 32
  }

  private toggle(id: number): void {
    this.cells.toggle(id)
    this.estimator.toggle(id)
    if (this.growth !== undefined && id < this.growth.reached) this.growth.cells.toggle(id)
  }
}
