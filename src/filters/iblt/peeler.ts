import { ParameterError } from '../checks/errors.js'
import { advance, firstHash, highOf, idOf, isDense, nextCell, secondHash, upperWord } from '../hashing/id-hash.js'

const idle = 0
const queued = 1
const spent = 2

/**
 * Recovers the ids in a difference of two sketches, from as many of its cells as that takes.
 *
 * A cell that only looks pure yields a false id, which is then one more member of the difference: it is peeled a second
 * time from another cell, and the two peels cancel. A cell is peeled from at most once. That stops a false id from being
 * peeled and undone for ever, and bounds the peels by the number of cells, whatever the cells hold.
 */
export class Peeler {
  #cells = new Uint32Array(0)
  #marks = new Uint8Array(0)
  #cellCount = 0
  #scannedCells = 0
  readonly #candidates: number[] = []

  // For each peel: the id, its first cell that it has not been taken out of, and the generator's state there.
  #ids = new Float64Array(0)
  #resumeCells = new Float64Array(0)
  #resumeStates = new Int32Array(0)
  #peelCount = 0
  #caughtUpPeels = 0

  get cellCount(): number {
    return this.#cellCount
  }

  /** Whether `ids()` is the whole difference. */
  get decoded(): boolean {
    if (this.#cellCount === 0 || this.#caughtUpPeels < this.#peelCount) return false
    for (let i = 0; i < this.#cellCount * 2; i++) if (this.#cells[i] !== 0) return false
    return true
  }

  /** Takes a copy of the next cells of ours XOR theirs. */
  append(difference: Uint32Array): void {
    if (difference.length % 2 !== 0) throw new ParameterError('Cells are two words each: pass an even number of words.')
    if (difference.length === 0) return
    const cellCount = this.#cellCount + difference.length / 2
    if (cellCount > this.#marks.length) this.#reserve(Math.max(cellCount, Math.ceil(this.#marks.length * 1.5)))
    this.#cells.set(difference, this.#cellCount * 2)
    this.#cellCount = cellCount
    this.#caughtUpPeels = 0
  }

  /**
   * Visits about `maxSteps` cells, at some tens of nanoseconds each.
   * Returns true when nothing more can be done with the cells so far.
   */
  peel(maxSteps: number): boolean {
    let steps = 0
    do {
      if (this.#caughtUpPeels < this.#peelCount) steps += 1 + this.#takeOut(this.#caughtUpPeels++)
      else if (this.#candidates.length > 0) steps += 1 + this.#tryPeel(this.#candidates.pop()!)
      else if (this.#scannedCells < this.#cellCount) {
        this.#consider(this.#scannedCells++)
        steps++
      } else return true
    } while (steps < maxSteps)
    return false
  }

  /** The ids peeled so far, ascending: the symmetric difference, once `decoded`. */
  ids(): Float64Array {
    const ids = this.#ids.slice(0, this.#peelCount).sort()
    let kept = 0
    for (const id of ids) {
      if (kept > 0 && ids[kept - 1] === id) kept--
      else ids[kept++] = id
    }
    return ids.subarray(0, kept)
  }

  #reserve(cellCount: number): void {
    this.#cells = copyInto(new Uint32Array(cellCount * 2), this.#cells)
    this.#marks = copyInto(new Uint8Array(cellCount), this.#marks)
    this.#ids = copyInto(new Float64Array(cellCount), this.#ids)
    this.#resumeCells = copyInto(new Float64Array(cellCount), this.#resumeCells)
    this.#resumeStates = copyInto(new Int32Array(cellCount), this.#resumeStates)
  }

  #checkFits(cell: number): boolean {
    const upper = this.#cells[cell * 2 + 1] | 0
    const high = upper & 0xffff
    return upperWord(secondHash(firstHash(this.#cells[cell * 2], high), high), high) === upper
  }

  #consider(cell: number): void {
    if (this.#marks[cell] !== idle || !this.#checkFits(cell)) return
    this.#marks[cell] = queued
    this.#candidates.push(cell)
  }

  /** Peels the cell if it is still pure. Returns the steps taken. */
  #tryPeel(cell: number): number {
    this.#marks[cell] = idle
    if (!this.#checkFits(cell)) return 0
    const low = this.#cells[cell * 2]
    const high = this.#cells[cell * 2 + 1] & 0xffff
    const first = firstHash(low, high)
    const second = secondHash(first, high)
    const dense = isDense(first)
    let steps = 0
    let reached = 0
    for (let state = first; reached < cell; steps++) {
      state = advance(state, second)
      reached = nextCell(reached, state, dense)
    }
    if (reached !== cell) return steps

    this.#marks[cell] = spent
    const peel = this.#peelCount++
    this.#ids[peel] = idOf(low, high)
    this.#resumeStates[peel] = first
    this.#caughtUpPeels++
    return steps + this.#takeOut(peel)
  }

  /** Takes a peeled id out of the cells that still hold it. Returns the steps taken. */
  #takeOut(peel: number): number {
    let cell = this.#resumeCells[peel]
    if (cell >= this.#cellCount) return 0
    const low = this.#ids[peel] | 0
    const high = highOf(this.#ids[peel])
    const first = firstHash(low, high)
    const second = secondHash(first, high)
    const upper = upperWord(second, high)
    const dense = isDense(first)
    let state = this.#resumeStates[peel]
    let steps = 0
    for (; cell < this.#cellCount; steps++) {
      const index = cell | 0
      this.#cells[index * 2] ^= low
      this.#cells[index * 2 + 1] ^= upper
      if (index < this.#scannedCells) this.#consider(index)
      state = advance(state, second)
      cell = nextCell(cell, state, dense)
    }
    this.#resumeCells[peel] = cell
    this.#resumeStates[peel] = state
    return steps
  }
}

function copyInto<T extends { set(source: T): void }>(target: T, source: T): T {
  target.set(source)
  return target
}
