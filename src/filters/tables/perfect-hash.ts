// A minimal perfect hash by levels (Limasset, Rizk, Chikhi, Peterlongo, 2017), at e = 2.72 bits a key before its ranks.
//
// A level has a bit for each key that is still unplaced. A key that has a bit to itself sets it, and the others go on to
// the next level. A key's slot is the rank of its bit.
import { DecodeError, ParameterError } from '../checks/errors.js'
import { countOnes, popcount } from '../coding/bits.js'
import { drawBelow, hashWords } from '../hashing/key-hash.js'

/** Each level places over a third of its keys, so 2^31 keys need about 45. */
const maxLevels = 128
const rankBlockWords = 8

export class PerfectHash {
  readonly bitmap: Uint32Array
  /** The first word of each level, and the end of the last. They follow from the key count and the bitmap. */
  readonly #levelStarts = [0]
  readonly #onesBeforeBlock: Uint32Array

  constructor(bitmap: Uint32Array, keyCount: number) {
    let end = 0
    let unplaced = keyCount
    while (unplaced > 0 && this.#levelStarts.length <= maxLevels) {
      const start = end
      end += levelWords(unplaced)
      if (end > bitmap.length) break
      unplaced -= countOnes(bitmap, start, end)
      this.#levelStarts.push(end)
    }
    if (unplaced !== 0 || end !== bitmap.length) throw new DecodeError(`The hash levels do not place ${keyCount} keys.`)
    this.bitmap = bitmap
    this.#onesBeforeBlock = new Uint32Array(Math.ceil(bitmap.length / rankBlockWords))
    for (let block = 1; block < this.#onesBeforeBlock.length; block++) {
      const ones = countOnes(bitmap, (block - 1) * rankBlockWords, block * rankBlockWords)
      this.#onesBeforeBlock[block] = this.#onesBeforeBlock[block - 1] + ones
    }
  }

  /** `hashes` holds two words for each key, and no pair twice. */
  static build(hashes: Int32Array): PerfectHash {
    const unplaced = hashes.slice()
    const levels: Uint32Array[] = []
    for (let count = hashes.length / 2; count > 0;) {
      if (levels.length === maxLevels) throw new ParameterError('These keys cannot be told apart. Try another seed.')
      const level = new Uint32Array(levelWords(count))
      count = fillLevel(level, levels.length, unplaced, count)
      levels.push(level)
    }
    const bitmap = new Uint32Array(levels.reduce((sum, level) => sum + level.length, 0))
    let start = 0
    for (const level of levels) {
      bitmap.set(level, start)
      start += level.length
    }
    return new PerfectHash(bitmap, hashes.length / 2)
  }

  get byteLength(): number {
    return this.bitmap.byteLength + this.#onesBeforeBlock.byteLength
  }

  /** The slot of the key that was hashed last. A key outside the set gets any slot, or -1. */
  slotOfHashed(): number {
    const starts = this.#levelStarts
    for (let level = 0; level < starts.length - 1; level++) {
      const bit = drawBelow(level, (starts[level + 1] - starts[level]) * 32)
      const at = starts[level] + (bit >>> 5)
      const word = this.bitmap[at]
      if ((word & (1 << (bit & 31))) === 0) continue
      const block = (at / rankBlockWords) | 0
      const onesBeforeWord = this.#onesBeforeBlock[block] + countOnes(this.bitmap, block * rankBlockWords, at)
      return onesBeforeWord + popcount(word & ~(-1 << (bit & 31)))
    }
    return -1
  }
}

/** Makes a stored hash the one that draws come from. */
export function restoreHash(hashes: Int32Array, key: number): void {
  hashWords[0] = hashes[2 * key]
  hashWords[1] = hashes[2 * key + 1]
}

function levelWords(keyCount: number): number {
  return Math.ceil(keyCount / 32)
}

/** Moves the keys that collide to the front of `hashes`, and returns their number. */
function fillLevel(level: Uint32Array, depth: number, hashes: Int32Array, count: number): number {
  const shared = new Uint32Array(level.length)
  for (let key = 0; key < count; key++) {
    restoreHash(hashes, key)
    const bit = drawBelow(depth, level.length * 32)
    shared[bit >>> 5] |= level[bit >>> 5] & (1 << (bit & 31))
    level[bit >>> 5] |= 1 << (bit & 31)
  }
  for (let at = 0; at < level.length; at++) level[at] ^= shared[at]
  let collided = 0
  for (let key = 0; key < count; key++) {
    restoreHash(hashes, key)
    const bit = drawBelow(depth, level.length * 32)
    if ((shared[bit >>> 5] & (1 << (bit & 31))) === 0) continue
    hashes[2 * collided] = hashWords[0]
    hashes[2 * collided++ + 1] = hashWords[1]
  }
  return collided
}
