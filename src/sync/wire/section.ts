import { brotliCompressSync, brotliDecompressSync, constants } from 'node:zlib'
import { type ByteReader, type ByteWriter, malformed } from '../../model/bytes.js'

/** Below this, Brotli's header and set-up cost more than it saves. */
const minCompressBytes = 160

/** A quality. */
export const uncompressed = -1

/** Writes bytes, compressed if that makes them shorter. */
export function writeSection(out: ByteWriter, raw: Uint8Array, quality: number): void {
  const packed = raw.length < minCompressBytes || quality === uncompressed ? raw : compress(raw, quality)
  if (packed.length + 3 < raw.length) {
    out.varint(2 * raw.length + 1)
    out.sized(packed)
  } else {
    out.varint(2 * raw.length)
    out.bytes(raw)
  }
}

/** Never produces more than the length that the section states, which is itself at most `maxBytes`. */
export function readSection(input: ByteReader, maxBytes: number): Buffer {
  const header = input.varint(2 * maxBytes + 1)
  const length = Math.floor(header / 2)
  if (header % 2 === 0) return input.bytes(length)
  const packed = input.sized(maxBytes)
  let raw: Buffer
  try {
    raw = brotliDecompressSync(packed, { maxOutputLength: length, chunkSize: Math.max(64, length + 1) })
  } catch (error) {
    throw malformed('a section does not decompress to its stated length', error)
  }
  if (raw.length !== length) throw malformed('a section is shorter than its stated length')
  return raw
}

function compress(raw: Uint8Array, quality: number): Buffer {
  const params = {
    [constants.BROTLI_PARAM_QUALITY]: quality,
    [constants.BROTLI_PARAM_LGWIN]: 18,
    [constants.BROTLI_PARAM_SIZE_HINT]: raw.length,
  }
  return brotliCompressSync(raw, { params, chunkSize: raw.length + 64 })
}
