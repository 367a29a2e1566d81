// Bits in order from each byte's most significant.
import { DecodeError } from '../checks/errors.js'

/** The most bits that fit in a 32-bit word beside the seven that may be left over from the last byte. */
const chunkBits = 24
const chunkLimit = 2 ** chunkBits

export class BitWriter {
  readonly #bytes: Uint8Array
  #length = 0
  #pending = 0
  #pendingBits = 0

  constructor(maxBits: number) {
    this.#bytes = new Uint8Array(Math.ceil(maxBits / 8))
  }

  /** Writes a value below 2^width, for a width up to 48. */
  write(value: number, width: number): void {
    if (width > chunkBits) {
      this.#writeChunk((value / chunkLimit) | 0, width - chunkBits)
      this.#writeChunk(value & (chunkLimit - 1), chunkBits)
    } else this.#writeChunk(value, width)
  }

  /** Writes `count` zeros and a one. */
  writeUnary(count: number): void {
    for (; count >= chunkBits; count -= chunkBits) this.#writeChunk(0, chunkBits)
    this.#writeChunk(1, count + 1)
  }

  /** Unsigned LEB128. */
  writeVarint(value: number): void {
    for (; value >= 128; value = Math.floor(value / 128)) this.#writeChunk((value & 127) | 128, 8)
    this.#writeChunk(value, 8)
  }

  /** Pads the last byte with zeros. */
  finish(): Uint8Array {
    this.#writeChunk(0, -this.#pendingBits & 7)
    return this.#bytes.slice(0, this.#length)
  }

  #writeChunk(value: number, width: number): void {
    const pending = (this.#pending << width) | value
    let bits = this.#pendingBits + width
    while (bits >= 8) {
      bits -= 8
      this.#bytes[this.#length++] = pending >>> bits
    }
    this.#pending = pending & 127
    this.#pendingBits = bits
  }
}

export class BitReader {
  readonly #bytes: Uint8Array
  #offset = 0
  #pending = 0
  #pendingBits = 0

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes
  }

  get remainingBits(): number {
    return (this.#bytes.length - this.#offset) * 8 + this.#pendingBits
  }

  read(width: number): number {
    if (width <= chunkBits) return this.#readChunk(width)
    return this.#readChunk(width - chunkBits) * chunkLimit + this.#readChunk(chunkBits)
  }

  readUnary(): number {
    let count = 0
    while (this.#pending === 0) {
      count += this.#pendingBits
      this.#pending = this.#nextByte()
      this.#pendingBits = 8
    }
    const bitsAfterOne = 31 - Math.clz32(this.#pending)
    count += this.#pendingBits - bitsAfterOne - 1
    this.#pending ^= 1 << bitsAfterOne
    this.#pendingBits = bitsAfterOne
    return count
  }

  /** Unsigned LEB128 of at most seven bytes, in its shortest form. */
  readVarint(): number {
    let value = 0
    for (let scale = 1; scale < 2 ** 49; scale *= 128) {
      const byte = this.#readChunk(8)
      if (byte === 0 && scale > 1) break
      value += (byte & 127) * scale
      if (byte < 128) return value
    }
    throw new DecodeError('A number in the header is too long.')
  }

  /** Checks that only the last byte's padding is left. */
  finish(): void {
    if (this.#offset < this.#bytes.length || this.#pending !== 0) throw new DecodeError('Bits follow the last value.')
  }

  #readChunk(width: number): number {
    let pending = this.#pending
    let bits = this.#pendingBits
    for (; bits < width; bits += 8) pending = (pending << 8) | this.#nextByte()
    bits -= width
    this.#pending = pending & ((1 << bits) - 1)
    this.#pendingBits = bits
    return pending >>> bits
  }

  #nextByte(): number {
    if (this.#offset >= this.#bytes.length) throw new DecodeError('The bytes end too early: they are truncated.')
    return this.#bytes[this.#offset++]
  }
}
