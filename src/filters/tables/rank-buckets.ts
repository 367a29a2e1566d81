import { closeGap, countOnes, lowestOne, openGap, readField, writeField } from '../coding/bits.js'
import { ChainCursor } from './rank-chains.js'

const bucketSlots = 96
/** At capacity. About one bucket in 28 then overflows. */
const meanBucketLoad = 80
/** Word 0 starts a home bucket, so it is never an extension's address. */
const noLink = 0

export interface BucketShape {
  homeCount: number
  chainCount: number
  fingerprintBits: number
  bucketWords: number
  /** With spare buckets for the likely overflow. */
  initialWords: number
}

/** The smallest buckets in which a key matches another's chain and fingerprint at most once in `odds` times. */
export function bucketShapeOf(capacity: number, odds: number): BucketShape {
  const homeCount = Math.ceil(capacity / meanBucketLoad)
  const shapes = Array.from({ length: 30 }, (_, i) => {
    const fingerprintBits = i + 1
    const chainCount = 32 * Math.ceil((meanBucketLoad * odds) / 2 ** fingerprintBits / 32)
    const bucketWords = 1 + (chainCount + bucketSlots + bucketSlots * fingerprintBits) / 32
    const initialWords = (homeCount + Math.floor(homeCount / 24)) * bucketWords
    return { homeCount, chainCount, fingerprintBits, bucketWords, initialWords }
  })
  return shapes.reduce((best, shape) => (shape.bucketWords < best.bucketWords ? shape : best))
}

/**
 * Rank-indexed buckets of fingerprints, in one array. A bucket is a link, a bitmap and packed slots.
 *
 * A home bucket that overflows moves its contents to an extension, links to it and starts afresh. Extensions are always
 * full, so adding touches only the home, and a table that shrinks gives its extensions back.
 */
export class RankBuckets {
  readonly shape: BucketShape
  readonly #slotsOffset: number
  readonly #cursor: ChainCursor
  #words: Uint32Array
  #usedWords: number
  #firstFree = noLink

  constructor(shape: BucketShape) {
    this.shape = shape
    this.#slotsOffset = 1 + (shape.chainCount + bucketSlots) / 32
    this.#cursor = new ChainCursor(shape.chainCount)
    this.#words = new Uint32Array(shape.initialWords)
    this.#usedWords = shape.homeCount * shape.bucketWords
  }

  get byteLength(): number {
    return this.#words.byteLength
  }

  add(home: number, chain: number, fingerprint: number): void {
    const at = home * this.shape.bucketWords
    if (this.#loadOf(at) === bucketSlots) this.#extend(at)
    this.#append(at, chain, fingerprint)
  }

  has(home: number, chain: number, fingerprint: number): boolean {
    let at = home * this.shape.bucketWords
    do if (this.#seek(at, chain, fingerprint) >= 0) return true
    while ((at = this.#words[at] | 0) !== noLink)
    return false
  }

  remove(home: number, chain: number, fingerprint: number): boolean {
    const homeAt = home * this.shape.bucketWords
    let at = homeAt
    let slot
    while ((slot = this.#seek(at, chain, fingerprint)) < 0) if ((at = this.#words[at] | 0) === noLink) return false
    this.#removeSlot(at, slot)
    if (at !== homeAt) this.#refill(at, homeAt)
    if (this.#words[homeAt] !== noLink && this.#loadOf(homeAt) === 0) this.#retract(homeAt)
    return true
  }

  fingerprintsOf(home: number, chain: number): number[] {
    const fingerprints: number[] = []
    let at = home * this.shape.bucketWords
    do {
      this.#cursor.open(this.#words, at + 1, chain)
      for (let slot; (slot = this.#cursor.next()) >= 0;) fingerprints.push(this.#read(at, slot))
    } while ((at = this.#words[at] | 0) !== noLink)
    return fingerprints
  }

  /** Leaves the cursor at the slot that it returns. */
  #seek(at: number, chain: number, fingerprint: number): number {
    this.#cursor.open(this.#words, at + 1, chain)
    let slot = this.#cursor.next()
    while (slot >= 0 && this.#read(at, slot) !== fingerprint) slot = this.#cursor.next()
    return slot
  }

  #append(at: number, chain: number, fingerprint: number): void {
    const { fingerprintBits, bucketWords } = this.shape
    const slotsAt = at + this.#slotsOffset
    this.#cursor.open(this.#words, at + 1, chain)
    const bit = this.#cursor.append(slotsAt) * fingerprintBits
    openGap(this.#words, slotsAt, at + bucketWords, bit, fingerprintBits)
    writeField(this.#words, slotsAt, bit, fingerprintBits, fingerprint)
  }

  /** Removes the slot that the cursor is at: its chain's last fingerprint takes its place. */
  #removeSlot(at: number, slot: number): void {
    const { fingerprintBits, bucketWords } = this.shape
    const slotsAt = at + this.#slotsOffset
    const last = this.#cursor.dropLast(slotsAt)
    writeField(this.#words, slotsAt, slot * fingerprintBits, fingerprintBits, this.#read(at, last))
    closeGap(this.#words, slotsAt, at + bucketWords, last * fingerprintBits, fingerprintBits)
  }

  /** Moves one entry from a home to its extension. A home with a link is never empty. */
  #refill(at: number, homeAt: number): void {
    let word = 0
    while (this.#words[homeAt + 1 + word] === 0) word++
    const chain = word * 32 + lowestOne(this.#words[homeAt + 1 + word])
    this.#cursor.open(this.#words, homeAt + 1, chain)
    const slot = this.#cursor.next()
    const fingerprint = this.#read(homeAt, slot)
    this.#removeSlot(homeAt, slot)
    this.#append(at, chain, fingerprint)
  }

  #extend(homeAt: number): void {
    const homeEnd = homeAt + this.shape.bucketWords
    const extension = this.#allocate()
    this.#words.copyWithin(extension, homeAt, homeEnd).fill(0, homeAt, homeEnd)
    this.#words[homeAt] = extension
  }

  #retract(homeAt: number): void {
    const extension = this.#words[homeAt]
    this.#words.copyWithin(homeAt, extension, extension + this.shape.bucketWords)
    this.#words[extension] = this.#firstFree
    this.#firstFree = extension
  }

  #allocate(): number {
    const { bucketWords } = this.shape
    const free = this.#firstFree
    if (free !== noLink) {
      this.#firstFree = this.#words[free]
      return free
    }
    if (this.#usedWords === this.#words.length) {
      const grown = new Uint32Array(this.#usedWords + Math.ceil(this.#usedWords / bucketWords / 32) * bucketWords)
      grown.set(this.#words)
      this.#words = grown
    }
    this.#usedWords += bucketWords
    return this.#usedWords - bucketWords
  }

  #loadOf(at: number): number {
    return countOnes(this.#words, at + 1, at + this.#slotsOffset)
  }

  #read(at: number, slot: number): number {
    return readField(this.#words, at + this.#slotsOffset, slot * this.shape.fingerprintBits, this.shape.fingerprintBits)
  }
}
