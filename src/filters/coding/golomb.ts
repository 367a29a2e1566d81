// A sorted set as Golomb-coded gaps: the wire form of a Bloom filter with one hash. See docs/internals/sketch.md.
import { DecodeError, ParameterError } from '../checks/errors.js'
import { idLimit } from '../hashing/id-hash.js'
import { isBytes } from '../hashing/key-hash.js'
import { BitReader, BitWriter } from './bit-stream.js'

const maxHeaderBits = 2 * 7 * 8

/** Codes strictly ascending integers below 2^48. */
export function encodeSortedSet(values: ArrayLike<number>): Uint8Array {
  const count = values?.length
  if (!Number.isInteger(count)) throw new ParameterError('Pass the values as an array or a typed array.')
  if (count === 0) return new Uint8Array(0)
  checkAscending(values)
  const span = values[count - 1] + 1
  const divisor = bestDivisor(count / span)
  const width = remainderWidth(divisor)
  const shortCodes = 2 ** width - divisor
  const writer = new BitWriter(maxHeaderBits + count * (width + 1) + span / divisor)
  writer.writeVarint(count)
  writer.writeVarint(divisor)
  let least = 0
  for (let i = 0; i < count; i++) {
    const gap = values[i] - least
    const quotient = Math.floor(gap / divisor)
    const remainder = gap - quotient * divisor
    writer.writeUnary(quotient)
    if (remainder < shortCodes) writer.write(remainder, width - 1)
    else writer.write(remainder + shortCodes, width)
    least = values[i] + 1
  }
  return writer.finish()
}

/** Reads at most `maxCount` ascending integers, each below `universe`. */
export function decodeSortedSet(bytes: Uint8Array, maxCount: number, universe: number): Float64Array {
  if (!isBytes(bytes) || !(maxCount >= 0 && universe >= 0)) {
    throw new ParameterError('Pass the bytes as a Uint8Array, the most values to accept, and the limit of a value.')
  }
  if (bytes.length === 0) return new Float64Array(0)
  const reader = new BitReader(bytes)
  const count = reader.readVarint()
  const divisor = reader.readVarint()
  if (count > maxCount) throw new DecodeError(`The set claims ${count} values; the limit is ${maxCount}.`, 'TOO_LARGE')
  if (count === 0 || divisor === 0 || divisor > idLimit) throw new DecodeError('The set has an impossible header.')
  const width = remainderWidth(divisor)
  if (count * Math.max(width, 1) > reader.remainingBits) {
    throw new DecodeError(`${bytes.length} bytes cannot hold ${count} values: the set is truncated.`)
  }
  const shortCodes = 2 ** width - divisor
  const limit = Math.min(universe, idLimit)
  const values = new Float64Array(count)
  let least = 0
  for (let i = 0; i < count; i++) {
    let value = least + reader.readUnary() * divisor
    if (width > 0) {
      const code = reader.read(width - 1)
      value += code < shortCodes ? code : code * 2 + reader.read(1) - shortCodes
    }
    if (!(value < limit)) throw new DecodeError(`The set holds ${value}, but its values must be below ${limit}.`)
    values[i] = value
    least = value + 1
  }
  reader.finish()
  return values
}

function checkAscending(values: ArrayLike<number>): void {
  for (let i = 0, least = 0; i < values.length; least = values[i++] + 1) {
    if (!(Number.isInteger(values[i]) && values[i] >= least && values[i] < idLimit)) {
      throw new ParameterError(`Values must be strictly ascending integers below 2^48, but value ${i} is ${values[i]}.`)
    }
  }
}

/** The optimum for geometric gaps is close to ln 2 / density - 0.82, rounded up. Decoders read it from the header. */
function bestDivisor(density: number): number {
  return Math.max(1, Math.ceil(Math.LN2 / density - 0.82))
}

function remainderWidth(divisor: number): number {
  let width = 0
  while (2 ** width < divisor) width++
  return width
}
