// Codes a bitmap at its entropy: the gaps between its rarer bits, through a binary arithmetic coder.
//
// The gaps of a random bitmap are geometric, and the binary digits of a geometric number are independent: with `q` the
// share of the commoner bit, digit `j` is 1 with odds q^(2^j) to 1. So a gap is a unary quotient and some digits, as in a
// Rice code, but each at its true probability. That costs a few steps for each rare bit, however long the gaps are.
import { DecodeError } from '../checks/errors.js'
import { lowestOne } from './bits.js'

export const flushBytes = 4
const certain = 2 ** 16

/** Probabilities are out of 2^16, and use only exact IEEE operations, so that every reader derives the same. */
interface GapModel {
  /** XOR with this turns the rarer bits into ones. */
  inversion: number
  rareCount: number
  quotientUnit: number
  quotientGrows: number
  digitIsOne: number[]
}

function modelOf(bits: number, ones: number): GapModel {
  const rareCount = Math.min(ones, bits - ones)
  const digitIsOne: number[] = []
  let power = 1 - Math.max(rareCount, 0.5) / bits
  for (; power > 0.5; power *= power) digitIsOne.push(Math.floor((certain * power) / (1 + power)))
  const quotientGrows = Math.floor(certain * power)
  return {
    inversion: rareCount < ones ? -1 : 0,
    rareCount,
    quotientUnit: 2 ** digitIsOne.length,
    quotientGrows,
    digitIsOne,
  }
}

export function encodeBitmap(words: Uint32Array, bits: number, ones: number): Uint8Array {
  const { inversion, rareCount, quotientUnit, quotientGrows, digitIsOne } = modelOf(bits, ones)
  const encoder = new ArithmeticEncoder()
  let least = 0
  for (let word = 0, left = rareCount; left > 0; word++) {
    for (let rare = words[word] ^ inversion; rare !== 0 && left > 0; rare &= rare - 1, left--) {
      const position = word * 32 + lowestOne(rare)
      let gap = position - least
      for (; gap >= quotientUnit; gap -= quotientUnit) encoder.write(1, quotientGrows)
      encoder.write(0, quotientGrows)
      for (let digit = 0; digit < digitIsOne.length; digit++) encoder.write((gap >>> digit) & 1, digitIsOne[digit])
      least = position + 1
    }
  }
  return encoder.finish()
}

/** Fills `words`, which are zero. */
export function decodeBitmap(bytes: Uint8Array, words: Uint32Array, bits: number, ones: number): void {
  if (ones > bits) throw new DecodeError(`The header claims ${ones} set bits among ${bits}.`)
  const { inversion, rareCount, quotientUnit, quotientGrows, digitIsOne } = modelOf(bits, ones)
  const decoder = new ArithmeticDecoder(bytes)
  if (inversion !== 0) words.fill(-1)[words.length - 1] >>>= -bits & 31
  for (let left = rareCount, position = 0; left > 0; left--, position++) {
    while (position < bits && decoder.read(quotientGrows) === 1) position += quotientUnit
    for (let digit = 0; digit < digitIsOne.length; digit++) position += (decoder.read(digitIsOne[digit]) << digit) >>> 0
    if (position >= bits) throw new DecodeError('A coded bit lies past the end of the filter.')
    words[position >>> 5] ^= 1 << (position & 31)
  }
  decoder.finish()
}

// Both ends narrow the interval [low, high] of unsigned words, and shift out each leading byte that its ends agree on.

function splitOf(low: number, high: number, chanceOfOne: number): number {
  const range = (high - low) | 0
  return (low + Math.imul(range >>> 16, chanceOfOne) + (Math.imul(range & 0xffff, chanceOfOne) >>> 16)) | 0
}

class ArithmeticEncoder {
  #bytes = new Uint8Array(256)
  #length = 0
  #low = 0
  #high = -1

  write(bit: number, chanceOfOne: number): void {
    const split = splitOf(this.#low, this.#high, chanceOfOne)
    if (bit === 1) this.#high = split
    else this.#low = (split + 1) | 0
    while ((this.#low ^ this.#high) >>> 24 === 0) this.#shiftOut()
  }

  finish(): Uint8Array {
    for (let i = 0; i < flushBytes; i++) this.#shiftOut()
    return this.#bytes.subarray(0, this.#length)
  }

  #shiftOut(): void {
    if (this.#length === this.#bytes.length) {
      const grown = new Uint8Array(this.#length * 2)
      grown.set(this.#bytes)
      this.#bytes = grown
    }
    this.#bytes[this.#length++] = this.#low >>> 24
    this.#low <<= 8
    this.#high = (this.#high << 8) | 255
  }
}

class ArithmeticDecoder {
  readonly #bytes: Uint8Array
  #offset = 0
  #low = 0
  #high = -1
  #code = 0

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes
    for (let i = 0; i < flushBytes; i++) this.#shiftIn()
  }

  read(chanceOfOne: number): number {
    const split = splitOf(this.#low, this.#high, chanceOfOne)
    const bit = this.#code >>> 0 <= split >>> 0 ? 1 : 0
    if (bit === 1) this.#high = split
    else this.#low = (split + 1) | 0
    while ((this.#low ^ this.#high) >>> 24 === 0) this.#shiftIn()
    return bit
  }

  finish(): void {
    if (this.#offset < this.#bytes.length) throw new DecodeError('Bytes follow the last coded bit.')
  }

  #shiftIn(): void {
    if (this.#offset === this.#bytes.length) throw new DecodeError('The coded bits end too early.')
    this.#code = (this.#code << 8) | this.#bytes[this.#offset++]
    this.#low <<= 8
    this.#high = (this.#high << 8) | 255
  }
}
