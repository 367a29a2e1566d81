import {
  type CapacityOptions,
  checkBits,
  checkNames,
  type Filter,
  maxBits,
  seedOf,
  type SeedOption,
  wholeNumber,
} from '../checks/options.js'
import { checkPayloadWords, readForm, writeForm } from '../coding/binary-form.js'
import { popcount, wordsFromBytes, wordsToBytes } from '../coding/bits.js'
import { drawBelow, hashKey, type Key } from '../hashing/key-hash.js'
import { countFromFill, givesSize, maxHashes, smallestShape } from './bloom-sizing.js'

export interface CountingBloomShape extends SeedOption {
  counters: number
  hashes: number
}

const counterBits = 4
const saturated = 15

/**
 * A Bloom filter of 4-bit counters, from which keys can be removed (Fan, Cao, Almeida, Broder, 2000).
 * A counter that reaches 15 has lost count and stays there, so that it can never fall to zero under a key.
 */
export class CountingBloomFilter implements Filter {
  readonly counters: number
  readonly hashes: number
  readonly seed: number
  readonly #words: Uint32Array

  constructor(options: CapacityOptions | CountingBloomShape) {
    if (givesSize<CountingBloomShape>(options, 'counters')) {
      checkNames(options, ['counters', 'hashes', 'seed'])
      this.counters = wholeNumber('counters', options.counters, 1, maxBits / counterBits)
      this.hashes = wholeNumber('hashes', options.hashes, 1, maxHashes)
    } else {
      const { positions, hashes } = smallestShape(options)
      checkBits(positions * counterBits)
      this.counters = positions
      this.hashes = hashes
    }
    this.seed = seedOf(options)
    this.#words = new Uint32Array(Math.ceil(this.counters / 8))
  }

  static fromBytes(bytes: Uint8Array): CountingBloomFilter {
    return readForm(bytes, 'CountingBloomFilter', 3, ([seed, counters, hashes], payload) => {
      checkPayloadWords(payload, Math.ceil(counters / 8))
      const filter = new CountingBloomFilter({ counters, hashes, seed })
      filter.#words.set(wordsFromBytes(payload))
      // Counters past the end are never read by `has`, but would be counted.
      filter.#words[filter.#words.length - 1] &= -1 >>> shiftOf(-counters)
      return filter
    })
  }

  get byteLength(): number {
    return this.#words.byteLength
  }

  /** Reads the whole filter. */
  get falsePositiveRate(): number {
    return (this.#countTaken() / this.counters) ** this.hashes
  }

  add(key: Key): void {
    hashKey(key, this.seed)
    for (let i = 0; i < this.hashes; i++) {
      const counter = drawBelow(i, this.counters)
      if (this.#valueOf(counter) < saturated) this.#words[counter >>> 3] += 1 << shiftOf(counter)
    }
  }

  has(key: Key): boolean {
    hashKey(key, this.seed)
    for (let i = 0; i < this.hashes; i++) if (this.#valueOf(drawBelow(i, this.counters)) === 0) return false
    return true
  }

  /**
   * Undoes one `add`. Returns false, and changes nothing, if the key is certainly absent.
   * Remove only keys that were added: removing a false positive takes counts from other keys.
   */
  remove(key: Key): boolean {
    if (!this.has(key)) return false
    for (let i = 0; i < this.hashes; i++) {
      const counter = drawBelow(i, this.counters)
      const value = this.#valueOf(counter)
      // A false positive that draws one counter twice may find it empty the second time.
      if (value > 0 && value < saturated) this.#words[counter >>> 3] -= 1 << shiftOf(counter)
    }
    return true
  }

  /** About how many different keys it holds; Infinity when no counter is zero. */
  estimateCount(): number {
    return countFromFill(this.counters, this.hashes, this.#countTaken())
  }

  toBytes(): Uint8Array {
    return writeForm('CountingBloomFilter', [this.seed, this.counters, this.hashes], wordsToBytes(this.#words))
  }

  #valueOf(counter: number): number {
    return (this.#words[counter >>> 3] >>> shiftOf(counter)) & saturated
  }

  #countTaken(): number {
    let taken = 0
    for (const word of this.#words) taken += popcount((word | (word >>> 1) | (word >>> 2) | (word >>> 3)) & 0x11111111)
    return taken
  }
}

function shiftOf(counter: number): number {
  return (counter & 7) * counterBits
}
