import { ParameterError } from '../checks/errors.js'
import { checkBits, checkNames, type Filter, oddsOf, seedOf, type SeedOption, wholeNumber } from '../checks/options.js'
import { checkPayloadWords, readForm, writeForm } from '../coding/binary-form.js'
import { readField, wordsFromBytes, wordsToBytes, writeField } from '../coding/bits.js'
import { draw, hashKey, hashWords, isBytes, type Key } from '../hashing/key-hash.js'
import { PerfectHash, restoreHash } from './perfect-hash.js'

export interface PerfectHashOptions extends SeedOption {
  falsePositiveRate: number
}

/** The first `shortCount` slots have fingerprints of `shortBits`, and the rest one bit more, to meet any rate closely. */
interface Layout {
  size: number
  shortBits: number
  shortCount: number
}

/** A fixed set as one fingerprint for each key, in the slot that a minimal perfect hash gives it. */
export class PerfectHashTable implements Filter {
  readonly seed: number
  readonly #layout: Layout
  readonly #hash: PerfectHash
  readonly #fingerprints: Uint32Array

  private constructor(seed: number, layout: Layout, hash: PerfectHash, fingerprints: Uint32Array) {
    this.seed = seed
    this.#layout = layout
    this.#hash = hash
    this.#fingerprints = fingerprints
  }

  /** Reads the keys once, and keeps 8 bytes of each while it builds. A repeated key counts once. */
  static from(keys: Iterable<Key>, options: PerfectHashOptions): PerfectHashTable {
    checkNames(options, ['falsePositiveRate', 'seed'])
    const odds = oddsOf(options.falsePositiveRate)
    const seed = seedOf(options)
    const hashes = distinctHashes(keys, seed)
    const size = hashes.length / 2
    const shortBits = 31 - Math.clz32(odds)
    const layout = { size, shortBits, shortCount: Math.floor(size * (2 ** (shortBits + 1) / odds - 1)) }
    checkBits(startOf(layout, size))
    const hash = PerfectHash.build(hashes)
    const fingerprints = new Uint32Array(fingerprintWords(layout))
    for (let key = 0; key < size; key++) {
      restoreHash(hashes, key)
      const slot = hash.slotOfHashed()
      const width = widthOf(layout, slot)
      writeField(fingerprints, 0, startOf(layout, slot), width, fingerprintOfHashed(width))
    }
    return new PerfectHashTable(seed, layout, hash, fingerprints)
  }

  static fromBytes(bytes: Uint8Array): PerfectHashTable {
    return readForm(bytes, 'PerfectHashTable', 5, ([seed, size, shortBits, shortCount, bitmapWords], payload) => {
      wholeNumber('The fingerprint width', shortBits, 1, 31)
      wholeNumber('The number of short fingerprints', shortCount, 0, size)
      const layout = { size, shortBits, shortCount }
      checkBits(startOf(layout, size))
      checkPayloadWords(payload, bitmapWords + fingerprintWords(layout))
      const hash = new PerfectHash(wordsFromBytes(payload.subarray(0, bitmapWords * 4)), size)
      return new PerfectHashTable(seed, layout, hash, wordsFromBytes(payload.subarray(bitmapWords * 4)))
    })
  }

  get size(): number {
    return this.#layout.size
  }

  get byteLength(): number {
    return this.#hash.byteLength + this.#fingerprints.byteLength
  }

  get falsePositiveRate(): number {
    const { size, shortBits, shortCount } = this.#layout
    return size === 0 ? 0 : (1 + shortCount / size) / 2 ** (shortBits + 1)
  }

  has(key: Key): boolean {
    return this.indexOf(key) >= 0
  }

  /** A number below `size` that no other key of the set has, to index an array of your own; -1 when `has` is false. */
  indexOf(key: Key): number {
    hashKey(key, this.seed)
    const slot = this.#hash.slotOfHashed()
    if (slot < 0) return -1
    const width = widthOf(this.#layout, slot)
    return readField(this.#fingerprints, 0, startOf(this.#layout, slot), width) === fingerprintOfHashed(width)
      ? slot
      : -1
  }

  toBytes(): Uint8Array {
    const { size, shortBits, shortCount } = this.#layout
    const { bitmap } = this.#hash
    const words = new Uint32Array(bitmap.length + this.#fingerprints.length)
    words.set(bitmap)
    words.set(this.#fingerprints, bitmap.length)
    return writeForm('PerfectHashTable', [this.seed, size, shortBits, shortCount, bitmap.length], wordsToBytes(words))
  }
}

function widthOf(layout: Layout, slot: number): number {
  return layout.shortBits + (slot < layout.shortCount ? 0 : 1)
}

function startOf(layout: Layout, slot: number): number {
  return slot * layout.shortBits + Math.max(0, slot - layout.shortCount)
}

function fingerprintWords(layout: Layout): number {
  return Math.ceil(startOf(layout, layout.size) / 32)
}

/** A negative draw, since the others pick the key's bit in each level. */
function fingerprintOfHashed(width: number): number {
  return draw(-1) >>> (32 - width)
}

function distinctHashes(keys: Iterable<Key>, seed: number): Int32Array {
  if (typeof keys === 'string' || isBytes(keys) || typeof keys?.[Symbol.iterator] !== 'function') {
    throw new ParameterError('Pass the keys as an array, a set or another iterable of keys.')
  }
  let hashes = new Int32Array(1024)
  let length = 0
  for (const key of keys) {
    if (length === hashes.length) {
      const grown = new Int32Array(length * 2)
      grown.set(hashes)
      hashes = grown
    }
    hashKey(key, seed)
    hashes[length++] = hashWords[0]
    // Draws ignore this bit, so keys that differ only there must count as one.
    hashes[length++] = hashWords[1] | 1
  }
  new BigUint64Array(hashes.buffer, 0, length / 2).sort()
  let kept = 0
  for (let at = 0; at < length; at += 2) {
    if (kept > 0 && hashes[at] === hashes[kept - 2] && hashes[at + 1] === hashes[kept - 1]) continue
    hashes[kept++] = hashes[at]
    hashes[kept++] = hashes[at + 1]
  }
  return hashes.subarray(0, kept)
}
