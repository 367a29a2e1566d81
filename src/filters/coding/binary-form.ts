// The binary form of every structure: "PF", kind, version, little-endian 32-bit fields, payload, CRC-32 of all before it.
import { DecodeError, ParameterError } from '../checks/errors.js'
import { checkNames, wholeNumber } from '../checks/options.js'
import { isBytes } from '../hashing/key-hash.js'
import { wordsFromBytes } from './bits.js'

/** A kind's byte is its position here, from 1: add, never reorder. */
const kinds = [
  'BloomFilter',
  'CountingBloomFilter',
  'CompressedBloomFilter',
  'Iblt',
  'RatelessIblt',
  'DifferenceEstimator',
  'PerfectHashTable',
  'DLeftTable',
  'RankIndexedTable',
] as const
export type Kind = (typeof kinds)[number]

const magic = [0x50, 0x46]
const version = 1
const defaultMaxMemoryBytes = 64 * 2 ** 20

export interface ReadOptions {
  /** Refuses bytes that would unpack to more than this; 64 MiB by default. */
  maxMemoryBytes?: number
}

export function overheadBytes(fieldCount: number): number {
  return 8 + 4 * fieldCount
}

export function writeForm(kind: Kind, fields: number[], payload: Uint8Array): Uint8Array {
  const bytes = new Uint8Array(overheadBytes(fields.length) + payload.length)
  const view = new DataView(bytes.buffer)
  bytes.set([...magic, kinds.indexOf(kind) + 1, version])
  fields.forEach((field, i) => view.setUint32(4 + 4 * i, field, true))
  bytes.set(payload, 4 + 4 * fields.length)
  view.setUint32(bytes.length - 4, crc32(bytes.subarray(0, -4)), true)
  return bytes
}

/** Checks the frame and hands its parts to `build`. Impossible parameters are then the fault of the bytes. */
export function readForm<T>(
  bytes: Uint8Array,
  kind: Kind,
  fieldCount: number,
  build: (fields: number[], payload: Uint8Array) => T,
): T {
  if (!isBytes(bytes)) throw new ParameterError(`Pass the bytes of the ${kind} as a Uint8Array.`)
  if (bytes.length < overheadBytes(0) || bytes[0] !== magic[0] || bytes[1] !== magic[1]) {
    throw new DecodeError(`These are not the bytes of a ${kind}: they lack its header.`)
  }
  if (bytes[3] !== version) {
    const message = `The bytes have format version ${bytes[3]}, and this release reads version ${version}.`
    throw new DecodeError(message, 'UNSUPPORTED_VERSION')
  }
  if (crc32(bytes.subarray(0, -4)) !== wordsFromBytes(bytes.subarray(-4))[0]) {
    throw new DecodeError('The checksum does not match: the bytes were truncated or altered.')
  }
  const found = kinds[bytes[2] - 1] ?? 'structure that this release does not know'
  if (found !== kind) throw new DecodeError(`These are the bytes of a ${found}, not of a ${kind}.`)
  if (bytes.length < overheadBytes(fieldCount)) throw new DecodeError('The header is truncated.')
  const payloadStart = 4 + 4 * fieldCount
  try {
    return build([...wordsFromBytes(bytes.subarray(4, payloadStart))], bytes.subarray(payloadStart, -4))
  } catch (error) {
    throw error instanceof ParameterError ? new DecodeError(`The header is impossible. ${error.message}`) : error
  }
}

/** Call before allocating: a header can then claim no more than the bytes that came with it. */
export function checkPayloadWords(payload: Uint8Array, wordCount: number): void {
  if (payload.length === wordCount * 4) return
  throw new DecodeError(`The header claims ${wordCount * 4} bytes of contents, but ${payload.length} follow it.`)
}

export function memoryLimitOf(options: ReadOptions): number {
  checkNames(options, ['maxMemoryBytes'])
  return wholeNumber('maxMemoryBytes', options.maxMemoryBytes ?? defaultMaxMemoryBytes, 0, Number.MAX_SAFE_INTEGER)
}

/** Call before allocating, for a form that is smaller than what it unpacks to. */
export function checkMemory(neededBytes: number, maxMemoryBytes: number): void {
  if (neededBytes <= maxMemoryBytes) return
  const message = `This unpacks to ${neededBytes} bytes, over the limit of ${maxMemoryBytes}. Raise maxMemoryBytes if you trust it.`
  throw new DecodeError(message, 'TOO_LARGE')
}

const crcTable = Int32Array.from({ length: 256 }, (_, crc) => {
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0)
  return crc
})

function crc32(bytes: Uint8Array): number {
  let crc = -1
  for (let i = 0; i < bytes.length; i++) crc = (crc >>> 8) ^ crcTable[(crc ^ bytes[i]) & 255]
  return ~crc >>> 0
}
