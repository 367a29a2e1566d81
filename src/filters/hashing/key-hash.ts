// A key is hashed once, with MurmurHash3 x86 128; every position and fingerprint is then drawn from that hash.
import { ParameterError } from '../checks/errors.js'
import { idOf, mix } from './id-hash.js'

/** A string stands for its UTF-8 bytes, so both spellings are the same key. */
export type Key = string | Uint8Array

/** The hash of the last key. It is shared so that hashing allocates nothing: use it before hashing again. */
export const hashWords = new Int32Array(4)

const blockBytes = 16
const scratchBytes = 1024
const scratch = new Uint8Array(scratchBytes + blockBytes)
const scratchView = new DataView(scratch.buffer)
const encoder = new TextEncoder()

export function bytesOf(key: Key): Uint8Array {
  if (isBytes(key)) return key
  if (typeof key !== 'string') {
    throw new ParameterError(
      `A key or value must be a string or a Uint8Array, not ${key === null ? null : typeof key}.`,
    )
  }
  // The encoder costs a microsecond a call, however short the string.
  if (key.length <= scratchBytes && copyAscii(key)) return scratch.slice(0, key.length)
  // UTF-8 has no form for a lone surrogate, so different strings would silently become one key.
  if (!key.isWellFormed()) throw new ParameterError('The string has a lone surrogate. Pass it as bytes instead.')
  return encoder.encode(key)
}

/** Also true for bytes from another realm, such as a frame or a test sandbox, where `instanceof` fails. */
export function isBytes(value: unknown): value is Uint8Array {
  return (
    value instanceof Uint8Array ||
    (ArrayBuffer.isView(value) && Reflect.get(value, Symbol.toStringTag) === 'Uint8Array')
  )
}

export function hashKey(key: Key, seed: number): void {
  if (typeof key === 'string' && key.length * 3 <= scratchBytes) {
    if (copyAscii(key)) return hashScratch(key.length, seed)
    if (key.isWellFormed()) return hashScratch(encoder.encodeInto(key, scratch).written, seed)
  }
  const bytes = bytesOf(key)
  if (bytes.length <= scratchBytes) {
    scratch.set(bytes)
    return hashScratch(bytes.length, seed)
  }
  const padded = new Uint8Array(bytes.length + blockBytes)
  padded.set(bytes)
  murmur(new DataView(padded.buffer), bytes.length, seed)
}

/** The last key's `index`th pseudo-random word. */
export function draw(index: number): number {
  return mix((hashWords[0] + Math.imul(index, hashWords[1] | 1)) | 0)
}

/** The last key's `index`th number below `limit`. The 16 further bits keep it even for limits near 2^32. */
export function drawBelow(index: number, limit: number): number {
  return (((draw(index) >>> 0) + (hashWords[1] >>> 16) / 2 ** 16) * (limit / 2 ** 32)) >>> 0
}

/** The key's 48-bit id, for the rateless IBLT and the estimator. */
export function idOfKey(key: Key, seed: number): number {
  hashKey(key, seed)
  return idOf(hashWords[1], hashWords[0] >>> 16)
}

/** Copies the string into the scratch bytes, which hold its UTF-8 if this returns true. */
function copyAscii(key: string): boolean {
  let seen = 0
  for (let i = 0; i < key.length; i++) {
    const code = key.charCodeAt(i)
    scratch[i] = code
    seen |= code
  }
  return seen < 128
}

function hashScratch(length: number, seed: number): void {
  for (let at = length; at < length + blockBytes; at += 4) scratchView.setInt32(at, 0)
  murmur(scratchView, length, seed)
}

const c1 = 0x239b961b
const c2 = 0xab0e9789 | 0
const c3 = 0x38b34ae5
const c4 = 0xa1e38b93 | 0

function rotate(word: number, bits: number): number {
  return (word << bits) | (word >>> (32 - bits))
}

/** A block of zeros must follow the key in `view`: the tail is then read like any other block. */
function murmur(view: DataView, length: number, seed: number): void {
  let h1 = seed | 0
  let h2 = h1
  let h3 = h1
  let h4 = h1
  for (let at = 0; at < length; at += blockBytes) {
    const k1 = Math.imul(rotate(Math.imul(view.getInt32(at, true), c1), 15), c2)
    const k2 = Math.imul(rotate(Math.imul(view.getInt32(at + 4, true), c2), 16), c3)
    const k3 = Math.imul(rotate(Math.imul(view.getInt32(at + 8, true), c3), 17), c4)
    const k4 = Math.imul(rotate(Math.imul(view.getInt32(at + 12, true), c4), 18), c1)
    if (at + blockBytes <= length) {
      h1 = (Math.imul(rotate(h1 ^ k1, 19) + h2, 5) + 0x561ccd1b) | 0
      h2 = (Math.imul(rotate(h2 ^ k2, 17) + h3, 5) + 0x0bcaa747) | 0
      h3 = (Math.imul(rotate(h3 ^ k3, 15) + h4, 5) + 0x96cd1c35) | 0
      h4 = (Math.imul(rotate(h4 ^ k4, 13) + h1, 5) + 0x32ac3b17) | 0
    } else {
      h1 ^= k1
      h2 ^= k2
      h3 ^= k3
      h4 ^= k4
    }
  }
  h1 = ((h1 ^ length) + (h2 ^ length) + (h3 ^ length) + (h4 ^ length)) | 0
  h2 = mix(((h2 ^ length) + h1) | 0)
  h3 = mix(((h3 ^ length) + h1) | 0)
  h4 = mix(((h4 ^ length) + h1) | 0)
  h1 = (mix(h1) + h2 + h3 + h4) | 0
  hashWords[0] = h1
  hashWords[1] = h1 + h2
  hashWords[2] = h1 + h3
  hashWords[3] = h1 + h4
}

export function equalBytes(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && a.every((byte, i) => byte === b[i])
}
