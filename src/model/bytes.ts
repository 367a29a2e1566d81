import { isUtf8 } from 'node:buffer'
import { decodeUint8Array, encodeUint8Array, encodingLength } from 'uint8-varint'
import { failure, type PeelsyncError } from './errors.js'

export const noBytes: Buffer = Buffer.alloc(0)

/** A Buffer over the same memory. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength)
}

export function sameBytes(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0
}

export function malformed(what: string, cause?: unknown): PeelsyncError {
  return failure('MALFORMED', `Malformed data: ${what}.`, cause)
}

/** The versions of one commit share their time, which is by far the slowest number to encode. */
const lastVarint = { value: 0, bytes: new Uint8Array(8), length: 0 }

export class ByteWriter {
  private buffer: Buffer
  length = 0

  constructor(expectedBytes = 256) {
    this.buffer = Buffer.allocUnsafe(expectedBytes)
  }

  varint(value: number): void {
    this.reserve(8)
    if (value < 128) {
      this.buffer[this.length++] = value
      return
    }
    if (value !== lastVarint.value) {
      encodeUint8Array(value, lastVarint.bytes, 0)
      lastVarint.value = value
      lastVarint.length = encodingLength(value)
    }
    for (let i = 0; i < lastVarint.length; i++) this.buffer[this.length++] = lastVarint.bytes[i]
  }

  bytes(bytes: Uint8Array): void {
    if (bytes.length === 0) return
    this.reserve(bytes.length)
    this.buffer.set(bytes, this.length)
    this.length += bytes.length
  }

  sized(bytes: Uint8Array): void {
    this.varint(bytes.length)
    this.bytes(bytes)
  }

  /** A string that holds one byte in each character, as hashes and writer ids do. */
  binary(text: string): void {
    this.reserve(text.length)
    for (let i = 0; i < text.length; i++) this.buffer[this.length++] = text.charCodeAt(i)
  }

  /** Writes UTF-8, and returns how many bytes that took. */
  text(text: string): number {
    this.reserve(text.length * 3)
    const start = this.length
    // Short ASCII is the usual key, and a loop beats the call into the engine.
    for (let i = 0; i < text.length; i++) {
      const unit = text.charCodeAt(i)
      if (unit > 127) {
        this.length = start + this.buffer.write(text, start)
        break
      }
      this.buffer[this.length++] = unit
    }
    return this.length - start
  }

  sizedText(text: string): void {
    this.varint(Buffer.byteLength(text))
    this.text(text)
  }

  /** Writes these bytes to `out` as the length of the prefix that they share with `previous`, and the sized rest. */
  writeAgainst(previous: ByteWriter, out: ByteWriter): void {
    const most = Math.min(this.length, previous.length)
    let shared = 0
    while (shared < most && this.buffer[shared] === previous.buffer[shared]) shared++
    out.varint(shared)
    out.varint(this.length - shared)
    out.reserve(this.length - shared)
    for (let i = shared; i < this.length; i++) out.buffer[out.length++] = this.buffer[i]
  }

  /** What was written, without a copy. */
  finish(): Buffer {
    return this.buffer.subarray(0, this.length)
  }

  private reserve(bytes: number): void {
    if (this.length + bytes <= this.buffer.length) return
    const larger = Buffer.allocUnsafe(Math.max(this.length + bytes, this.buffer.length * 2))
    this.buffer.copy(larger, 0, 0, this.length)
    this.buffer = larger
  }
}

/** Reads untrusted bytes. Every read is checked against the end, and fails only with a MALFORMED error. */
export class ByteReader {
  private readonly buffer: Buffer
  offset = 0

  constructor(bytes: Uint8Array) {
    this.buffer = asBuffer(bytes)
  }

  get atEnd(): boolean {
    return this.offset === this.buffer.length
  }

  varint(max = Number.MAX_SAFE_INTEGER): number {
    let value = this.buffer[this.advance(1)]
    if (value >= 128) {
      try {
        value = decodeUint8Array(this.buffer, this.offset - 1)
      } catch (error) {
        throw malformed('a number is cut short or too long', error)
      }
      if (!(value <= max)) throw malformed('a number is out of range')
      this.advance(encodingLength(value) - 1)
      if (this.buffer[this.offset - 1] >= 128) throw malformed('a number is padded')
    }
    if (value > max) throw malformed('a number is out of range')
    return value
  }

  bytes(length: number): Buffer {
    return length === 0 ? noBytes : this.buffer.subarray(this.advance(length), this.offset)
  }

  sized(maxLength: number): Buffer {
    return this.bytes(this.varint(maxLength))
  }

  binary(length: number): string {
    return this.buffer.toString('latin1', this.advance(length), this.offset)
  }

  /** As `binary`, but gives `likely` itself if that is what comes, which spares making a string. */
  binaryOr(likely: string): string {
    const start = this.advance(likely.length)
    for (let i = 0; i < likely.length; i++) {
      if (this.buffer[start + i] !== likely.charCodeAt(i)) return this.buffer.toString('latin1', start, this.offset)
    }
    return likely
  }

  text(length: number): string {
    return decodeText(this.buffer, this.advance(length), this.offset)
  }

  copyTo(target: Buffer, targetOffset: number, length: number): void {
    const start = this.advance(length)
    for (let i = 0; i < length; i++) target[targetOffset + i] = this.buffer[start + i]
  }

  expectEnd(): void {
    if (!this.atEnd) throw malformed('bytes are left over')
  }

  private advance(length: number): number {
    const start = this.offset
    if (start + length > this.buffer.length) throw malformed('it ends too early')
    this.offset += length
    return start
  }
}

export function decodeText(buffer: Buffer, start: number, end: number): string {
  const text = buffer.toString('utf8', start, end)
  // Bad UTF-8 always decodes to a replacement character, so only text that holds one needs the real check.
  if (text.includes('\ufffd') && !isUtf8(buffer.subarray(start, end))) throw malformed('text is not UTF-8')
  return text
}

/** Runs another module's decoder on untrusted bytes, so that whatever it throws is a MALFORMED error. */
export function decoding<T>(what: string, decode: () => T): T {
  try {
    return decode()
  } catch (error) {
    throw malformed(`${what} cannot be decoded`, error)
  }
}
