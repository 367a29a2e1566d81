// A rateless IBLT's cells, two words each: the XOR of the tokens of the ids that map to the cell.
import { DecodeError } from '../checks/errors.js'
import { wordsFromBytes, wordsToBytes } from '../coding/bits.js'
import { advance, firstHash, highOf, isDense, nextCell, secondHash, upperWord } from '../hashing/id-hash.js'

export const cellBytes = 8

/** Adds the id to, or takes it out of, the window of cells that starts at `firstCell`. */
export function toggleId(cells: Uint32Array, firstCell: number, id: number): void {
  const low = id | 0
  const high = highOf(id)
  let state = firstHash(low, high)
  const second = secondHash(state, high)
  const upper = upperWord(second, high)
  const dense = isDense(state)
  const end = firstCell + (cells.length >>> 1)
  for (let cell = 0; cell < end; cell = nextCell(cell, state, dense)) {
    if (cell >= firstCell) {
      const at = (cell - firstCell) << 1
      cells[at] ^= low
      cells[at + 1] ^= upper
    }
    state = advance(state, second)
  }
}

/** The cells below `cellCount` that hold the id, ascending. */
export function cellsOf(id: number, cellCount: number): number[] {
  const high = highOf(id)
  let state = firstHash(id | 0, high)
  const second = secondHash(state, high)
  const dense = isDense(state)
  const cells: number[] = []
  for (let cell = 0; cell < cellCount; cell = nextCell(cell, state, dense)) {
    cells.push(cell)
    state = advance(state, second)
  }
  return cells
}

export function cellsToBytes(cells: Uint32Array): Uint8Array {
  return wordsToBytes(cells)
}

export function cellsFromBytes(bytes: Uint8Array): Uint32Array {
  if (bytes.length % cellBytes !== 0) {
    throw new DecodeError(`Cells take ${cellBytes} bytes each, so ${bytes.length} bytes cannot be whole cells.`)
  }
  return wordsFromBytes(bytes)
}
