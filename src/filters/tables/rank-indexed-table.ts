import { DecodeError, FullError } from '../checks/errors.js'
import {
  type CapacityOptions,
  checkBits,
  checkNames,
  type Filter,
  maxCapacity,
  oddsOf,
  seedOf,
  wholeNumber,
} from '../checks/options.js'
import { checkMemory, memoryLimitOf, readForm, type ReadOptions, writeForm } from '../coding/binary-form.js'
import { BitReader, BitWriter } from '../coding/bit-stream.js'
import { draw, drawBelow, hashKey, type Key } from '../hashing/key-hash.js'
import { type BucketShape, bucketShapeOf, RankBuckets } from './rank-buckets.js'

/**
 * Fingerprints in chains that have no pointers (Hua, Zhao, Lin, Xu, 2008): the smallest table here that can remove keys.
 * It holds `capacity` keys however they hash, since a bucket that overflows gets an extension.
 */
export class RankIndexedTable implements Filter {
  readonly capacity: number
  readonly seed: number
  readonly #odds: number
  readonly #buckets: RankBuckets
  #size = 0

  constructor(options: CapacityOptions) {
    checkNames(options, ['capacity', 'falsePositiveRate', 'seed'])
    this.capacity = wholeNumber('capacity', options.capacity, 1, maxCapacity)
    this.seed = seedOf(options)
    this.#odds = oddsOf(options.falsePositiveRate)
    const shape = bucketShapeOf(this.capacity, this.#odds)
    checkBits(shape.initialWords * 32)
    this.#buckets = new RankBuckets(shape)
  }

  static fromBytes(bytes: Uint8Array, options: ReadOptions = {}): RankIndexedTable {
    const maxMemoryBytes = memoryLimitOf(options)
    return readForm(bytes, 'RankIndexedTable', 4, ([seed, capacity, odds, size], payload) => {
      const shape = bucketShapeOf(capacity, wholeNumber('The odds of a false positive', odds, 2, 1e8))
      checkMemory(shape.initialWords * 4, maxMemoryBytes)
      if (size > capacity || payload.length !== Math.ceil(payloadBits(shape, size) / 8)) {
        throw new DecodeError(`${payload.length} bytes are not ${size} keys in a table for ${capacity}.`)
      }
      const table = new RankIndexedTable({ capacity, falsePositiveRate: 1 / odds, seed })
      const reader = new BitReader(payload)
      for (let home = 0; home < shape.homeCount; home++) {
        for (let chain = 0; chain < shape.chainCount; chain++) {
          for (let left = reader.readUnary(); left > 0; left--, table.#size++) {
            table.#buckets.add(home, chain, reader.read(shape.fingerprintBits))
          }
        }
      }
      reader.finish()
      if (table.#size !== size) throw new DecodeError(`The header claims ${size} keys, but ${table.#size} follow it.`)
      return table
    })
  }

  /** A key that was added twice counts twice. */
  get size(): number {
    return this.#size
  }

  get byteLength(): number {
    return this.#buckets.byteLength
  }

  get falsePositiveRate(): number {
    const { homeCount, chainCount, fingerprintBits } = this.#buckets.shape
    return -Math.expm1(-this.#size / (homeCount * chainCount * 2 ** fingerprintBits))
  }

  /** Throws a FullError beyond the capacity. */
  add(key: Key): void {
    hashKey(key, this.seed)
    if (this.#size === this.capacity) {
      throw new FullError(`The table is full at ${this.capacity} keys. Remove some, or make a larger one.`)
    }
    const { shape } = this.#buckets
    this.#buckets.add(homeOf(shape), chainOf(shape), fingerprintOf(shape))
    this.#size++
  }

  has(key: Key): boolean {
    hashKey(key, this.seed)
    const { shape } = this.#buckets
    return this.#buckets.has(homeOf(shape), chainOf(shape), fingerprintOf(shape))
  }

  /**
   * Undoes one `add`. Returns false, and changes nothing, if the key is certainly absent.
   * Remove only keys that were added: removing a false positive takes another key's fingerprint.
   */
  remove(key: Key): boolean {
    hashKey(key, this.seed)
    const { shape } = this.#buckets
    const wasThere = this.#buckets.remove(homeOf(shape), chainOf(shape), fingerprintOf(shape))
    if (wasThere) this.#size--
    return wasThere
  }

  /** Each chain's length in unary, then its fingerprints, ascending. There are no links for a reader to distrust. */
  toBytes(): Uint8Array {
    const { shape } = this.#buckets
    const writer = new BitWriter(payloadBits(shape, this.#size))
    for (let home = 0; home < shape.homeCount; home++) {
      for (let chain = 0; chain < shape.chainCount; chain++) {
        const fingerprints = this.#buckets.fingerprintsOf(home, chain)
        if (fingerprints.length > 1) fingerprints.sort((a, b) => a - b)
        writer.writeUnary(fingerprints.length)
        for (const fingerprint of fingerprints) writer.write(fingerprint, shape.fingerprintBits)
      }
    }
    return writeForm('RankIndexedTable', [this.seed, this.capacity, this.#odds, this.#size], writer.finish())
  }
}

// The place of the key that was hashed last.
const homeOf = (shape: BucketShape): number => drawBelow(0, shape.homeCount) | 0
const chainOf = (shape: BucketShape): number => drawBelow(1, shape.chainCount) | 0
const fingerprintOf = (shape: BucketShape): number => draw(2) >>> (32 - shape.fingerprintBits)

function payloadBits(shape: BucketShape, size: number): number {
  return shape.homeCount * shape.chainCount + size * (1 + shape.fingerprintBits)
}
