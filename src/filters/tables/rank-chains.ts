// Rank-indexed hashing (Hua, Zhao, Lin, Xu, 2008): chains of slots with no pointers.
//
// A bucket's bitmap has a bit for each chain, set if the chain has a first entry, and then a bit for each slot, set if
// another entry follows that slot's. The entry that a set bit announces is in the slot numbered by the bit's rank: the
// set bits before it. So slots hold all first entries, then all second ones, and so on, and the bitmap is the paper's
// levels laid end to end. What a slot holds is up to the caller.
import { closeGap, lowestOne, openGap, popcount } from '../coding/bits.js'

const noWords = new Uint32Array(0)

/** Walks one chain of a bucket, and changes the chain at its end. */
export class ChainCursor {
  readonly #chainCount: number
  #words: Uint32Array = noWords
  #base = 0
  #bit = 0
  #previousBit = 0
  // A chain's bits ascend, so one sweep over the bitmap ranks them all.
  #sweptWords = 0
  #sweptOnes = 0

  constructor(chainCount: number) {
    this.#chainCount = chainCount
  }

  /** Starts before the first entry of a chain, in the bucket whose bitmap starts at word `base`. */
  open(words: Uint32Array, base: number, chain: number): void {
    this.#words = words
    this.#base = base
    this.#bit = chain
    this.#sweptWords = 0
    this.#sweptOnes = 0
  }

  /** The next entry's slot, or -1 at the chain's end. */
  next(): number {
    const bit = this.#bit
    if (((this.#words[this.#base + (bit >>> 5)] >>> (bit & 31)) & 1) === 0) return -1
    const slot = this.#rank(bit)
    this.#previousBit = bit
    this.#bit = this.#chainCount + slot
    return slot
  }

  /** Lengthens the chain and returns the new slot. The caller moves the slots from there on up by one. */
  append(bitmapEnd: number): number {
    while (this.next() >= 0);
    const slot = this.#rank(this.#bit)
    this.#flip(this.#bit)
    openGap(this.#words, this.#base, bitmapEnd, this.#chainCount + slot, 1)
    return slot
  }

  /** Shortens a chain that is not empty and returns its last slot. The caller moves the later slots down by one. */
  dropLast(bitmapEnd: number): number {
    while (this.next() >= 0);
    closeGap(this.#words, this.#base, bitmapEnd, this.#bit, 1)
    this.#flip(this.#previousBit)
    return this.#bit - this.#chainCount
  }

  #flip(bit: number): void {
    this.#words[this.#base + (bit >>> 5)] ^= 1 << (bit & 31)
  }

  #rank(bit: number): number {
    const words = this.#words
    const base = this.#base
    const word = bit >>> 5
    let ones = this.#sweptOnes
    for (let at = this.#sweptWords; at < word; at++) ones += popcount(words[base + at])
    this.#sweptWords = word
    this.#sweptOnes = ones
    return ones + popcount(words[base + word] & ~(-1 << (bit & 31)))
  }
}

/** The chain of each of a bucket's slots. */
export function chainsOfSlots(words: Uint32Array, base: number, chainCount: number, slotCount: number): number[] {
  const chains: number[] = []
  for (let word = 0; chains.length < slotCount; word++) {
    for (let ones = words[base + word] | 0; ones !== 0; ones &= ones - 1) {
      const bit = word * 32 + lowestOne(ones)
      chains.push(bit < chainCount ? bit : chains[bit - chainCount])
    }
  }
  return chains
}

/** Fills an empty bitmap in one pass, given each entry's chain. Returns the entry that belongs in each slot. */
export function layOutChains(words: Uint32Array, base: number, chainCount: number, chains: number[]): number[] {
  const entryOfBit: number[] = []
  for (let chain = 0; chain < chainCount; chain++) entryOfBit.push(-1)
  const followers: number[] = []
  for (let entry = 0; entry < chains.length; entry++) {
    followers.push(entryOfBit[chains[entry]])
    entryOfBit[chains[entry]] = entry
  }
  const entryOfSlot: number[] = []
  for (let bit = 0; bit < entryOfBit.length; bit++) {
    const entry = entryOfBit[bit]
    if (entry < 0) continue
    words[base + (bit >>> 5)] |= 1 << (bit & 31)
    entryOfSlot.push(entry)
    entryOfBit.push(followers[entry])
  }
  return entryOfSlot
}
