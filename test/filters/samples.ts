import { crc32 } from 'node:zlib'
import { expect } from 'vitest'
import { FilterError } from '../../src/filters/index.js'

/** A seeded generator of whole numbers below a limit of up to 2^48. */
export function randomSource(seed) {
  let state = seed
  const word = () => {
    state = (state + 0x6d2b79f5) | 0
    let mixed = Math.imul(state ^ (state >>> 15), state | 1)
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61)
    return (mixed ^ (mixed >>> 14)) >>> 0
  }
  return (limit = 2 ** 48) => Math.floor(((word() * 2 ** 20 + (word() >>> 12)) / 2 ** 52) * limit)
}

export function distinctIds(count, nextId): number[] {
  const ids = new Set<number>()
  while (ids.size < count) ids.add(nextId())
  return [...ids].sort(ascending)
}

export const ascending = (a, b) => a - b
export const keysOf = (count, prefix = 'key') => Array.from({ length: count }, (_, i) => `${prefix}/${i}`)
export const text = (bytes) => Buffer.from(bytes).toString()
export const hex = (bytes) => Buffer.from(bytes).toString('hex')
export const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length

export function filled(filter, keys) {
  for (const key of keys) filter.add(key)
  return filter
}

export function measureRate(filter, trials) {
  const key = new Uint32Array(2)
  const bytes = new Uint8Array(key.buffer)
  let hits = 0
  for (key[0] = 0; key[0] < trials; key[0]++) if (filter.has(bytes)) hits++
  return hits / trials
}

/** Within four standard errors of `trials` coin flips, and of whatever else varies by a relative `spread`. */
export function expectRate(measured, expected, trials, spread = 0) {
  const error = Math.sqrt((expected * (1 - expected)) / trials + (spread * expected) ** 2)
  expect(Math.abs(measured - expected), `measured ${measured}, expected ${expected}`).toBeLessThan(4 * error)
}

/** The code of the typed error that the action throws, or undefined. Any other error fails the test. */
export function codeOf(action) {
  try {
    action()
    return undefined
  } catch (error) {
    if (error instanceof FilterError) return error.code
    throw error
  }
}

/** Gives altered bytes a right checksum, as an attacker would. */
export function resealed(bytes) {
  const copy = Buffer.from(bytes)
  copy.writeUInt32LE(crc32(copy.subarray(0, -4)), copy.length - 4)
  return copy
}
