import { FullError } from '../checks/errors.js'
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
import { checkPayloadWords, readForm, writeForm } from '../coding/binary-form.js'
import { readField, wordsFromBytes, wordsToBytes, writeField } from '../coding/bits.js'
import { mix } from '../hashing/id-hash.js'
import { drawBelow, hashKey, type Key } from '../hashing/key-hash.js'

const subtables = 4
const bucketSlots = 8
/** At capacity. Four choices keep the loads so even that no bucket then needs a ninth slot. */
const meanBucketLoad = 6
/** With fewer fingerprints, too many keys would have the same four buckets. */
const minFingerprintBits = 8
const empty = 0

/**
 * Fingerprints in the least loaded of four buckets, the leftmost on a tie (Bonomi, Mitzenmacher, Panigrahy, Singh,
 * Varghese, 2006).
 *
 * A key's buckets are one home bucket, shifted in each subtable by a hash of the fingerprint. So two keys with the same
 * fingerprint share all of their buckets or none, and removing either one's copy leaves the other key findable.
 */
export class DLeftTable implements Filter {
  readonly capacity: number
  readonly seed: number
  readonly #odds: number
  readonly #subtableBuckets: number
  readonly #fingerprintBits: number
  readonly #fingerprintCount: number
  readonly #words: Uint32Array
  #size = 0

  constructor(options: CapacityOptions) {
    checkNames(options, ['capacity', 'falsePositiveRate', 'seed'])
    this.capacity = wholeNumber('capacity', options.capacity, 1, maxCapacity)
    this.seed = seedOf(options)
    this.#odds = oddsOf(options.falsePositiveRate)
    const { subtableBuckets, fingerprintBits, words } = shapeOf(this.capacity, this.#odds)
    checkBits(words * 32)
    this.#subtableBuckets = subtableBuckets
    this.#fingerprintBits = fingerprintBits
    this.#fingerprintCount = 2 ** fingerprintBits - 1
    this.#words = new Uint32Array(words)
  }

  static fromBytes(bytes: Uint8Array): DLeftTable {
    return readForm(bytes, 'DLeftTable', 3, ([seed, capacity, odds], payload) => {
      checkPayloadWords(payload, shapeOf(capacity, odds).words)
      const table = new DLeftTable({ capacity, falsePositiveRate: 1 / odds, seed })
      table.#words.set(wordsFromBytes(payload))
      for (let bucket = 0; bucket < subtables * table.#subtableBuckets; bucket++) table.#size += table.#loadOf(bucket)
      wholeNumber('The number of keys', table.#size, 0, capacity)
      return table
    })
  }

  /** A key that was added twice counts twice. */
  get size(): number {
    return this.#size
  }

  get byteLength(): number {
    return this.#words.byteLength
  }

  get falsePositiveRate(): number {
    return -Math.expm1(-this.#size / (this.#subtableBuckets * this.#fingerprintCount))
  }

  /** Throws a FullError beyond the capacity, or when repeats of keys have filled all four of this key's buckets. */
  add(key: Key): void {
    const fingerprint = this.#hash(key)
    if (this.#size === this.capacity) {
      throw new FullError(`The table is full at ${this.capacity} keys. Remove some, or make a larger one.`)
    }
    const home = drawBelow(1, this.#subtableBuckets)
    let best = -1
    let bestLoad = bucketSlots
    for (let subtable = 0; subtable < subtables; subtable++) {
      const bucket = this.#bucketOf(subtable, home, fingerprint)
      const load = this.#loadOf(bucket)
      if (load >= bestLoad) continue
      best = bucket
      bestLoad = load
    }
    if (best < 0) throw new FullError("This key's buckets are full. Add each key once, or use a RankIndexedTable.")
    this.#write(this.#slotIn(best, empty), fingerprint)
    this.#size++
  }

  has(key: Key): boolean {
    return this.#slotOf(key) >= 0
  }

  /**
   * Undoes one `add`. Returns false, and changes nothing, if the key is certainly absent.
   * Remove only keys that were added: removing a false positive takes another key's fingerprint.
   */
  remove(key: Key): boolean {
    const slot = this.#slotOf(key)
    if (slot < 0) return false
    this.#write(slot, empty)
    this.#size--
    return true
  }

  toBytes(): Uint8Array {
    return writeForm('DLeftTable', [this.seed, this.capacity, this.#odds], wordsToBytes(this.#words))
  }

  /** Hashes the key and returns its fingerprint, which is never `empty`. */
  #hash(key: Key): number {
    hashKey(key, this.seed)
    return 1 + drawBelow(0, this.#fingerprintCount)
  }

  #bucketOf(subtable: number, home: number, fingerprint: number): number {
    const shift = mix(mix(fingerprint) + subtable) >>> 2
    return subtable * this.#subtableBuckets + ((home + shift) % this.#subtableBuckets)
  }

  #slotOf(key: Key): number {
    const fingerprint = this.#hash(key)
    const home = drawBelow(1, this.#subtableBuckets)
    for (let subtable = 0; subtable < subtables; subtable++) {
      const slot = this.#slotIn(this.#bucketOf(subtable, home, fingerprint), fingerprint)
      if (slot >= 0) return slot
    }
    return -1
  }

  #slotIn(bucket: number, fingerprint: number): number {
    for (let slot = bucket * bucketSlots; slot < (bucket + 1) * bucketSlots; slot++) {
      if (this.#read(slot) === fingerprint) return slot
    }
    return -1
  }

  #loadOf(bucket: number): number {
    let load = 0
    for (let slot = bucket * bucketSlots; slot < (bucket + 1) * bucketSlots; slot++)
      load += +(this.#read(slot) !== empty)
    return load
  }

  #read(slot: number): number {
    return readField(this.#words, 0, Math.imul(slot, this.#fingerprintBits), this.#fingerprintBits)
  }

  #write(slot: number, fingerprint: number): void {
    writeField(this.#words, 0, Math.imul(slot, this.#fingerprintBits), this.#fingerprintBits, fingerprint)
  }
}

function shapeOf(capacity: number, odds: number): { subtableBuckets: number; fingerprintBits: number; words: number } {
  const keysCompared = subtables * meanBucketLoad
  const subtableBuckets = Math.ceil(capacity / keysCompared)
  let fingerprintBits = minFingerprintBits
  while (2 ** fingerprintBits - 1 < keysCompared * odds) fingerprintBits++
  return { subtableBuckets, fingerprintBits, words: (subtables * subtableBuckets * bucketSlots * fingerprintBits) / 32 }
}
