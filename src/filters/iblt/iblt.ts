import { DecodeError, ParameterError } from '../checks/errors.js'
import {
  checkBits,
  checkMatch,
  checkNames,
  maxCapacity,
  probability,
  seedOf,
  type SeedOption,
  wholeNumber,
} from '../checks/options.js'
import { checkPayloadWords, readForm, writeForm } from '../coding/binary-form.js'
import { wordsFromBytes, wordsToBytes } from '../coding/bits.js'
import { bytesOf, drawBelow, equalBytes, hashKey, type Key } from '../hashing/key-hash.js'
import { CellLayout, type Sign } from './iblt-cell.js'

interface EntryLimits extends SeedOption {
  /** Every cell has room for a key and a value of these sizes. */
  maxKeyBytes: number
  maxValueBytes: number
}

export interface IbltCapacity extends EntryLimits {
  /** The most entries that it must list. It can hold any number meanwhile. */
  capacity: number
  /** The chance that listing so many is incomplete; 0.001 by default. */
  failureRate?: number
}

export interface IbltShape extends EntryLimits {
  /** Rounded up to a multiple of `hashes`. */
  cells: number
  hashes: number
}

/** `ours` was inserted. `theirs` was deleted without having been inserted, or is in the table that was subtracted. */
export type Side = 'ours' | 'theirs'

export type IbltLookup =
  { status: 'found'; value: Uint8Array; side: Side } | { status: 'absent' } | { status: 'unknown' }

export interface IbltListing {
  /** False when the table holds more than is listed. What is listed is right either way. */
  complete: boolean
  entries: { key: Uint8Array; value: Uint8Array; side: Side }[]
  /** Keys with several entries, whose values cannot be parted: after `subtract`, the keys whose values differ. */
  conflictingKeys: Uint8Array[]
}

const maxHashes = 16
const maxEntryBytes = 2 ** 16
/** The cells an entry above which a large table lists fully, by the number of hashes. */
const thresholds = [
  [3, 1.222],
  [4, 1.295],
  [5, 1.425],
  [6, 1.57],
  [7, 1.721],
]

/** An invertible Bloom lookup table of keys and values (Goodrich and Mitzenmacher, 2011). */
export class Iblt {
  readonly cells: number
  readonly hashes: number
  readonly maxKeyBytes: number
  readonly maxValueBytes: number
  readonly seed: number
  readonly #layout: CellLayout
  readonly #table: Uint32Array
  readonly #entry: Uint32Array

  constructor(options: IbltCapacity | IbltShape) {
    const isShape = typeof options === 'object' && options !== null && 'cells' in options
    const sizeNames = isShape ? ['cells', 'hashes'] : ['capacity', 'failureRate']
    checkNames(options, [...sizeNames, 'maxKeyBytes', 'maxValueBytes', 'seed'])
    const { cells, hashes } = isShape ? options : shapeFor(options)
    this.hashes = wholeNumber('hashes', hashes, 2, maxHashes)
    this.cells = Math.ceil(wholeNumber('cells', cells, 1, Number.MAX_SAFE_INTEGER) / hashes) * hashes
    this.maxKeyBytes = wholeNumber('maxKeyBytes', options.maxKeyBytes, 1, maxEntryBytes)
    this.maxValueBytes = wholeNumber('maxValueBytes', options.maxValueBytes, 0, maxEntryBytes)
    this.seed = seedOf(options)
    this.#layout = new CellLayout(this.maxKeyBytes, this.maxValueBytes, this.seed)
    checkBits(this.cells * this.#layout.words * 32)
    this.#table = new Uint32Array(this.cells * this.#layout.words)
    this.#entry = new Uint32Array(this.#layout.words)
  }

  static fromBytes(bytes: Uint8Array): Iblt {
    return readForm(bytes, 'Iblt', 5, ([seed, cells, hashes, maxKeyBytes, maxValueBytes], payload) => {
      const layout = new CellLayout(maxKeyBytes, maxValueBytes, seed)
      checkPayloadWords(payload, cells * layout.words)
      if (cells % hashes !== 0) throw new DecodeError(`${cells} cells cannot be shared out among ${hashes} hashes.`)
      const iblt = new Iblt({ cells, hashes, maxKeyBytes, maxValueBytes, seed })
      iblt.#table.set(wordsFromBytes(payload))
      for (let at = 0; at < iblt.#table.length; at += layout.words) {
        if (!layout.isValid(iblt.#table, at)) throw new DecodeError('A cell holds a sum that is out of range.')
      }
      return iblt
    })
  }

  get byteLength(): number {
    return this.#table.byteLength
  }

  insert(key: Key, value: Key = ''): void {
    this.#apply(key, value, 1)
  }

  /** Undoes an `insert` of the same key and value. Without one, the entry is held as `theirs`. */
  delete(key: Key, value: Key = ''): void {
    this.#apply(key, value, -1)
  }

  /** `unknown` means that every cell of the key is shared with other keys, or that the key has several entries. */
  get(key: Key): IbltLookup {
    const keyBytes = bytesOf(key)
    for (const at of this.#cellsOf(keyBytes)) {
      if (this.#layout.isEmpty(this.#table, at)) return { status: 'absent' }
      const soleKey = this.#layout.soleKey(this.#table, at)
      if (soleKey === undefined) continue
      if (!equalBytes(soleKey, keyBytes)) return { status: 'absent' }
      const entry = this.#layout.soleValue(this.#table, at, soleKey)
      if (entry !== undefined) return { status: 'found', value: entry.value, side: sideOf(entry.sign) }
    }
    return { status: 'unknown' }
  }

  /** A new table of the entries that only one of the two has. */
  subtract(other: Iblt): Iblt {
    checkMatch<Iblt>(Iblt, this, other, ['cells', 'hashes', 'maxKeyBytes', 'maxValueBytes', 'seed'])
    const { cells, hashes, maxKeyBytes, maxValueBytes, seed } = this
    const difference = new Iblt({ cells, hashes, maxKeyBytes, maxValueBytes, seed })
    difference.#table.set(this.#table)
    for (let at = 0; at < this.#table.length; at += this.#layout.words) {
      this.#layout.combine(difference.#table, at, other.#table, at, -1)
    }
    return difference
  }

  /** Peels a copy of the table. */
  listEntries(): IbltListing {
    const layout = this.#layout
    const table = this.#table.slice()
    const entries: IbltListing['entries'] = []
    const conflictingKeys: Uint8Array[] = []
    const pending = Array.from({ length: this.cells }, (_, cell) => cell * layout.words)
    // An honest peel empties its cell for good, so more peels than cells can only come from forged bytes.
    for (let peels = 0; pending.length > 0 && peels < this.cells;) {
      const at = pending.pop()!
      const key = layout.soleKey(table, at)
      if (key === undefined) continue
      const keyCells = this.#cellsOf(key)
      if (!keyCells.includes(at)) continue
      const entry = layout.soleValue(table, at, key)
      if (entry === undefined) conflictingKeys.push(key)
      else entries.push({ key, value: entry.value, side: sideOf(entry.sign) })
      for (const other of keyCells) {
        if (other === at) continue
        layout.combine(table, other, table, at, -1)
        pending.push(other)
      }
      table.fill(0, at, at + layout.words)
      peels++
    }
    return { complete: table.every((word) => word === 0), entries, conflictingKeys }
  }

  toBytes(): Uint8Array {
    const fields = [this.seed, this.cells, this.hashes, this.maxKeyBytes, this.maxValueBytes]
    return writeForm('Iblt', fields, wordsToBytes(this.#table))
  }

  #apply(key: Key, value: Key, sign: Sign): void {
    const keyBytes = fitting(key, 'maxKeyBytes', this.maxKeyBytes)
    this.#layout.writeEntry(this.#entry, keyBytes, fitting(value, 'maxValueBytes', this.maxValueBytes))
    for (const at of this.#cellsOf(keyBytes)) this.#layout.combine(this.#table, at, this.#entry, 0, sign)
  }

  /** The first word of each of the key's cells. Each hash has its own part of the table, so they all differ. */
  #cellsOf(key: Uint8Array): number[] {
    const partCells = this.cells / this.hashes
    const starts: number[] = []
    hashKey(key, this.seed)
    for (let i = 0; i < this.hashes; i++)
      starts.push(((i * partCells + drawBelow(i, partCells)) * this.#layout.words) | 0)
    return starts
  }
}

/** The smallest table for which each of the two ways to fail stays under half of the failure rate. */
function shapeFor(options: IbltCapacity): { cells: number; hashes: number } {
  const count = wholeNumber('capacity', options.capacity, 1, maxCapacity)
  const rate = probability('failureRate', options.failureRate ?? 0.001, 1e-9) / 2
  const shapes = thresholds.map(([hashes, threshold]) => {
    // Peeling stalls half-way; the cells that it needs vary by less than √count.
    const againstStalling = threshold * count + (1 + Math.sqrt(-2 * Math.log(rate))) * Math.sqrt(count)
    // Two keys share all their cells.
    const againstTwins = hashes * ((count * (count - 1)) / 2 / rate) ** (1 / hashes)
    return { cells: Math.ceil(Math.max(againstStalling, againstTwins) / hashes) * hashes, hashes }
  })
  return shapes.reduce((best, shape) => (shape.cells < best.cells ? shape : best))
}

function fitting(data: Key, limitName: string, maxBytes: number): Uint8Array {
  const bytes = bytesOf(data)
  if (bytes.length <= maxBytes) return bytes
  throw new ParameterError(`${bytes.length} bytes do not fit: this table's ${limitName} is ${maxBytes}.`)
}

function sideOf(sign: Sign): Side {
  return sign === 1 ? 'ours' : 'theirs'
}
