// A cell of the key-value IBLT is a sum of entries, word by word:
//
//   count | weight | weight × (2 check limbs, key length, key limbs) | value length, value words
//
// The weight is a hash of key and value. The weighted words are sums modulo a prime, so while all of a cell's entries
// have one key, dividing by the weight gives that key back. With plain sums, a key that two tables hold with different
// values would cancel in their difference, and leave behind values that block the listing for good.
import { draw, drawBelow, hashKey } from '../hashing/key-hash.js'

/** Below 2^26, so that a product of two residues is exact in a double. */
const prime = 2 ** 26 - 5
const limbBytes = 3

const weightAt = 1
const checkAt = 2
const keyLengthAt = 4
const keyAt = 5

export type Sign = 1 | -1

export class CellLayout {
  readonly words: number
  readonly #valueLengthAt: number
  readonly #maxKeyBytes: number
  readonly #maxValueBytes: number
  readonly #seed: number

  constructor(maxKeyBytes: number, maxValueBytes: number, seed: number) {
    this.#valueLengthAt = keyAt + Math.ceil(maxKeyBytes / limbBytes)
    this.words = this.#valueLengthAt + 1 + Math.ceil(maxValueBytes / 4)
    this.#maxKeyBytes = maxKeyBytes
    this.#maxValueBytes = maxValueBytes
    this.#seed = seed
  }

  /** Makes `cell` the cell that holds just this entry. */
  writeEntry(cell: Uint32Array, key: Uint8Array, value: Uint8Array): void {
    cell.fill(0)
    hashKey(key, this.#seed)
    cell[checkAt] = checkLimb(0)
    cell[checkAt + 1] = checkLimb(1)
    cell[keyLengthAt] = key.length
    for (let i = 0; i < key.length; i++) cell[keyAt + ((i / limbBytes) | 0)] |= key[i] << (8 * (i % limbBytes))
    const weight = this.#weightOf(key, value)
    for (let i = checkAt; i < this.#valueLengthAt; i++) cell[i] = multiply(cell[i], weight)
    cell[0] = 1
    cell[weightAt] = weight
    cell[this.#valueLengthAt] = value.length
    for (let i = 0; i < value.length; i++) cell[this.#valueLengthAt + 1 + (i >>> 2)] |= value[i] << (8 * (i & 3))
  }

  /** Adds or subtracts the cell at word `sourceAt` to or from the cell at word `at`. */
  combine(table: Uint32Array, at: number, source: Uint32Array, sourceAt: number, sign: Sign): void {
    table[at] += sign * (source[sourceAt] | 0)
    for (let i = weightAt; i < this.#valueLengthAt; i++) {
      let sum = (table[at + i] | 0) + Math.imul(sign, source[sourceAt + i])
      sum += ((sum >> 31) & prime) - prime
      table[at + i] = sum + ((sum >> 31) & prime)
    }
    for (let i = this.#valueLengthAt; i < this.words; i++) table[at + i] += Math.imul(sign, source[sourceAt + i])
  }

  isEmpty(table: Uint32Array, at: number): boolean {
    for (let i = 0; i < this.words; i++) if (table[at + i] !== 0) return false
    return true
  }

  /** Whether the words that are residues are below the prime. */
  isValid(table: Uint32Array, at: number): boolean {
    for (let i = weightAt; i < this.#valueLengthAt; i++) if (table[at + i] >= prime) return false
    return true
  }

  /** The key, if all of the cell's entries have the same one. */
  soleKey(table: Uint32Array, at: number): Uint8Array | undefined {
    if (table[at + weightAt] === 0) return undefined
    const inverse = invert(table[at + weightAt])
    const length = multiply(table[at + keyLengthAt], inverse)
    if (length > this.#maxKeyBytes) return undefined
    const key = new Uint8Array(length)
    for (let i = 0, limb = 0; i < length; i++, limb >>>= 8) {
      if (i % limbBytes === 0) limb = multiply(table[at + keyAt + i / limbBytes], inverse)
      key[i] = limb
    }
    hashKey(key, this.#seed)
    const fits = (limb: number): boolean => multiply(table[at + checkAt + limb], inverse) === checkLimb(limb)
    return fits(0) && fits(1) ? key : undefined
  }

  /** The value, if the cell with this sole key holds exactly one entry. */
  soleValue(table: Uint32Array, at: number, key: Uint8Array): { value: Uint8Array; sign: Sign } | undefined {
    const sign = table[at] | 0
    if (sign !== 1 && sign !== -1) return undefined
    const lengthAt = at + this.#valueLengthAt
    const length = Math.imul(sign, table[lengthAt])
    if (length < 0 || length > this.#maxValueBytes) return undefined
    const value = new Uint8Array(length)
    for (let i = 0; i < length; i++) value[i] = Math.imul(sign, table[lengthAt + 1 + (i >>> 2)]) >>> (8 * (i & 3))
    const weight = this.#weightOf(key, value)
    return table[at + weightAt] === (sign === 1 ? weight : prime - weight) ? { value, sign } : undefined
  }

  #weightOf(key: Uint8Array, value: Uint8Array): number {
    hashKey(key, this.#seed)
    hashKey(value, draw(-3))
    return 1 + drawBelow(0, prime - 1)
  }
}

/** Negative draws, since the others pick the key's cells. */
function checkLimb(limb: number): number {
  return drawBelow(-1 - limb, prime)
}

function multiply(a: number, b: number): number {
  const product = a * b
  return (product - Math.floor(product / prime) * prime) | 0
}

/** The extended Euclidean algorithm. */
function invert(residue: number): number {
  let [a, b, x, y] = [prime, residue | 0, 0, 1]
  while (b !== 0) {
    const quotient = (a / b) | 0
    const remainder = a - Math.imul(quotient, b)
    const next = x - Math.imul(quotient, y)
    a = b
    b = remainder
    x = y
    y = next
  }
  return x < 0 ? x + prime : x
}
