import { toggleId } from '../../filters/iblt/cells.js'

/** Undoing one change costs about as much as copying this many cells. */
const cellsPerUndo = 64

/** The first cells of a rateless IBLT, kept current. */
export class KeptCells {
  readonly words: Uint32Array
  private readonly borrowers = new Set<CellSnapshot>()

  constructor(count: number, words: Uint32Array = new Uint32Array(2 * count)) {
    this.words = words
  }

  get count(): number {
    return this.words.length / 2
  }

  toggle(id: number): void {
    if (this.borrowers.size > 0) for (const borrower of this.borrowers) borrower.beforeChange(id)
    toggleId(this.words, 0, id)
  }

  snapshot(): CellSnapshot {
    const snapshot = new CellSnapshot(this.words, () => this.borrowers.delete(snapshot))
    this.borrowers.add(snapshot)
    return snapshot
  }
}

/**
 * Kept cells as they were at one moment. Their number follows the store, so they are borrowed and not copied: a read
 * undoes the changes since, until those are so many that a copy is cheaper.
 */
export class CellSnapshot {
  readonly close: () => void
  private words: Uint32Array
  /** Undefined once `words` is a copy of its own. */
  private changedIds: number[] | undefined = []

  constructor(words: Uint32Array, giveBack: () => void) {
    this.words = words
    this.close = giveBack
  }

  get count(): number {
    return this.words.length / 2
  }

  range(from: number, to: number): Uint32Array {
    const cells = this.words.slice(2 * from, 2 * to)
    for (const id of this.changedIds ?? []) toggleId(cells, from, id)
    return cells
  }

  /** Changes this snapshot alone. */
  toggle(id: number): void {
    if (this.changedIds !== undefined) this.copy()
    toggleId(this.words, 0, id)
  }

  beforeChange(id: number): void {
    if (this.changedIds !== undefined && this.changedIds.length < this.count / cellsPerUndo) this.changedIds.push(id)
    else this.copy()
  }

  private copy(): void {
    this.words = this.range(0, this.count)
    this.changedIds = undefined
    this.close()
  }
}
