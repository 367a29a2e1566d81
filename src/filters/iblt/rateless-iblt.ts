import { MismatchError, ParameterError } from '../checks/errors.js'
import { checkNames, seedOf, type SeedOption, wholeNumber } from '../checks/options.js'
import { readForm, writeForm } from '../coding/binary-form.js'
import { idLimit } from '../hashing/id-hash.js'
import { bytesOf, draw, equalBytes, idOfKey, type Key } from '../hashing/key-hash.js'
import { IdIndex } from '../tables/id-index.js'
import { cellsFromBytes, cellsToBytes, toggleId } from './cells.js'
import { Peeler } from './peeler.js'

export interface RatelessDifference<K extends Key> {
  /** The keys that only the decoding side has. */
  ours: K[]
  /** The ids of the keys that only the other side has, ascending. Its `keysOf` turns them into keys. */
  theirIds: number[]
}

export interface RatelessDecoder<K extends Key> {
  /** The cells taken so far, which is where the next batch starts. */
  readonly cellCount: number
  /** Takes the other side's next batch. Returns the difference once there are cells enough, and undefined until then. */
  append(batch: Uint8Array): RatelessDifference<K> | undefined
}

const maxCells = 2 ** 26

/**
 * A set of keys that can be reconciled with another, without knowing how much they differ (Yang, Gilad, Alizadeh, 2024).
 * One side sends batches of `cells` until the other side's `decoder` has enough.
 */
export class RatelessIblt<K extends Key = Key> {
  readonly seed: number
  readonly #index = new IdIndex()
  readonly #keyOfRow: (K | undefined)[] = []
  readonly #freeRows: number[] = []
  /** The cells asked for so far, kept up to date. */
  #cells = new Uint32Array(0)
  /** Tells one state of the set from another, so that cells of different states are never mixed. */
  #digest = 0

  constructor(options: SeedOption = {}) {
    checkNames(options, ['seed'])
    this.seed = seedOf(options)
  }

  get size(): number {
    return this.#index.size
  }

  /** Adding a key that is already there changes nothing. */
  add(key: K): void {
    const id = idOfKey(key, this.seed)
    if (this.#rowOf(key, id) !== undefined) return
    const row = this.#freeRows.pop() ?? this.#keyOfRow.length
    // A copy, since the caller may reuse its buffer.
    this.#keyOfRow[row] = typeof key === 'string' ? key : (Uint8Array.prototype.slice.call(key) as K)
    this.#digest ^= draw(1)
    if (this.#index.add(id, row)) toggleId(this.#cells, 0, id)
  }

  has(key: K): boolean {
    return this.#rowOf(key, idOfKey(key, this.seed)) !== undefined
  }

  /** Returns false if the key was not there. */
  remove(key: K): boolean {
    const id = idOfKey(key, this.seed)
    const row = this.#rowOf(key, id)
    if (row === undefined) return false
    this.#keyOfRow[row] = undefined
    this.#freeRows.push(row)
    this.#digest ^= draw(1)
    if (this.#index.remove(id, row)) toggleId(this.#cells, 0, id)
    return true
  }

  /** A batch of `count` cells from `first` on: 8 bytes each, and 20 for the batch. */
  cells(first: number, count: number): Uint8Array {
    wholeNumber('count', count, 1, maxCells - wholeNumber('first', first, 0, maxCells - 1))
    return writeForm('RatelessIblt', [this.seed, this.#digest, first], cellsToBytes(this.#window(first, count)))
  }

  /** The keys behind ids that the other side's decoder found. Ids that are not here are skipped. */
  keysOf(ids: Iterable<number>): K[] {
    if (typeof ids?.[Symbol.iterator] !== 'function') throw new ParameterError('Pass the ids as an array of numbers.')
    return [...ids].flatMap((id) =>
      this.#index.rowsOf(wholeNumber('An id', id, 0, idLimit - 1)).map((row) => this.#keyOfRow[row]!),
    )
  }

  /** Starts comparing this set with another. Neither may change until the decoder has its result. */
  decoder(): RatelessDecoder<K> {
    const peeler = new Peeler()
    const ourDigest = this.#digest
    let theirDigest: number | undefined
    return {
      get cellCount() {
        return peeler.cellCount
      },
      append: (batch) => {
        const { seed, digest, first, cells } = readBatch(batch)
        if (seed !== this.seed) throw new MismatchError(`The two differ in seed: ${this.seed} and ${seed}.`)
        if (first !== peeler.cellCount) {
          throw new MismatchError(`The batch starts at cell ${first}, but the next cell is ${peeler.cellCount}.`)
        }
        if (this.#digest !== ourDigest || digest !== (theirDigest ??= digest)) {
          throw new MismatchError('One of the sets changed while they were compared. Start again with a new decoder.')
        }
        const ourCells = this.#window(first, cells.length / 2)
        for (let i = 0; i < cells.length; i++) cells[i] ^= ourCells[i]
        peeler.append(cells)
        peeler.peel(Infinity)
        if (!peeler.decoded) return undefined
        const ids = peeler.ids()
        return { ours: this.keysOf(ids), theirIds: [...ids].filter((id) => !this.#index.has(id)) }
      },
    }
  }

  #rowOf(key: K, id: number): number | undefined {
    return this.#index.rowsOf(id).find((row) => equalBytes(bytesOf(this.#keyOfRow[row]!), bytesOf(key)))
  }

  #window(first: number, count: number): Uint32Array {
    const kept = this.#cells.length / 2
    if (first + count > kept) {
      // New cells cost a pass over all keys, so make enough of them for several batches.
      const cells = new Uint32Array(2 * Math.max(first + count, Math.min(4 * kept, maxCells), this.size >>> 4))
      cells.set(this.#cells)
      const added = cells.subarray(2 * kept)
      let previous = -1
      this.#index.forEachInRange(0, idLimit, (id) => {
        // Two keys with one id must not cancel.
        if (id !== previous) toggleId(added, kept, id)
        previous = id
      })
      this.#cells = cells
    }
    return this.#cells.subarray(2 * first, 2 * (first + count))
  }
}

function readBatch(batch: Uint8Array): { seed: number; digest: number; first: number; cells: Uint32Array } {
  return readForm(batch, 'RatelessIblt', 3, ([seed, digest, first], payload) => {
    const cells = cellsFromBytes(payload)
    wholeNumber('The number of cells', cells.length / 2, 1, maxCells - first)
    return { seed, digest, first, cells }
  })
}
