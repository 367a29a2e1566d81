import {
  type CapacityOptions,
  checkBits,
  checkMatch,
  checkNames,
  type Filter,
  maxBits,
  maxCapacity,
  seedOf,
  type SeedOption,
  wholeNumber,
} from '../checks/options.js'
import { checkPayloadWords, readForm, writeForm } from '../coding/binary-form.js'
import { countOnes, wordsFromBytes, wordsToBytes } from '../coding/bits.js'
import { drawBelow, hashKey, type Key } from '../hashing/key-hash.js'
import { countFromFill, expectedFill, givesSize, maxHashes, smallestShape } from './bloom-sizing.js'

export interface BloomShape extends SeedOption {
  bits: number
  hashes: number
}

/** A set that can only grow, and may wrongly say that it has a key (Bloom, 1970). */
export class BloomFilter implements Filter {
  readonly bits: number
  readonly hashes: number
  readonly seed: number
  protected readonly words: Uint32Array

  constructor(options: CapacityOptions | BloomShape) {
    if (givesSize<BloomShape>(options, 'bits')) {
      checkNames(options, ['bits', 'hashes', 'seed'])
      this.bits = wholeNumber('bits', options.bits, 1, maxBits)
      this.hashes = wholeNumber('hashes', options.hashes, 1, maxHashes)
    } else {
      const { positions, hashes } = smallestShape(options)
      checkBits(positions)
      this.bits = positions
      this.hashes = hashes
    }
    this.seed = seedOf(options)
    this.words = new Uint32Array(Math.ceil(this.bits / 32))
  }

  /** The number of hashes that gives the lowest rate for `count` keys in `bits` bits. */
  static bestHashes(bits: number, count: number): number {
    const ideal = (wholeNumber('bits', bits, 1, maxBits) / wholeNumber('count', count, 1, maxCapacity)) * Math.LN2
    const fewer = Math.min(Math.max(1, Math.floor(ideal)), maxHashes - 1)
    const isMoreBetter = BloomFilter.predictRate(bits, fewer + 1, count) < BloomFilter.predictRate(bits, fewer, count)
    return isMoreBetter ? fewer + 1 : fewer
  }

  /** The false-positive rate of a filter of this shape, once it holds `count` keys. */
  static predictRate(bits: number, hashes: number, count: number): number {
    wholeNumber('bits', bits, 1, maxBits)
    wholeNumber('hashes', hashes, 1, maxHashes)
    return expectedFill(bits, hashes, wholeNumber('count', count, 0, Number.MAX_SAFE_INTEGER)) ** hashes
  }

  static fromBytes(bytes: Uint8Array): BloomFilter {
    return readForm(bytes, 'BloomFilter', 3, ([seed, bits, hashes], payload) => {
      checkPayloadWords(payload, Math.ceil(bits / 32))
      const filter = new BloomFilter({ bits, hashes, seed })
      filter.words.set(wordsFromBytes(payload))
      // Bits past the end are never read by `has`, but would be counted.
      filter.words[filter.words.length - 1] &= -1 >>> (-bits & 31)
      return filter
    })
  }

  get byteLength(): number {
    return this.words.byteLength
  }

  /** Reads the whole filter. */
  get falsePositiveRate(): number {
    return (this.countSetBits() / this.bits) ** this.hashes
  }

  add(key: Key): void {
    const { words, bits, hashes } = this
    hashKey(key, this.seed)
    for (let i = 0; i < hashes; i++) {
      const bit = drawBelow(i, bits)
      words[bit >>> 5] |= 1 << (bit & 31)
    }
  }

  has(key: Key): boolean {
    const { words, bits, hashes } = this
    hashKey(key, this.seed)
    for (let i = 0; i < hashes; i++) {
      const bit = drawBelow(i, bits)
      if ((words[bit >>> 5] & (1 << (bit & 31))) === 0) return false
    }
    return true
  }

  /** A new filter with the keys of both. */
  union(other: BloomFilter): this {
    checkMatch<BloomFilter>(BloomFilter, this, other, ['bits', 'hashes', 'seed'])
    const Class = this.constructor as new (shape: BloomShape) => this
    const union = new Class({ bits: this.bits, hashes: this.hashes, seed: this.seed })
    for (let i = 0; i < this.words.length; i++) union.words[i] = this.words[i] | other.words[i]
    return union
  }

  /** About how many different keys were added; Infinity when every bit is set. */
  estimateCount(): number {
    return countFromFill(this.bits, this.hashes, this.countSetBits())
  }

  toBytes(): Uint8Array {
    return writeForm('BloomFilter', [this.seed, this.bits, this.hashes], wordsToBytes(this.words))
  }

  protected countSetBits(): number {
    return countOnes(this.words, 0, this.words.length)
  }
}
