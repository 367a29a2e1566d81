import { DecodeError, ParameterError } from '../checks/errors.js'
import { popcount, wordsFromBytes, wordsToBytes } from '../coding/bits.js'
import { firstHash, highOf, mix, secondHash } from '../hashing/id-hash.js'

export const maxLevels = 32
export const levelBytes = 16
const levelBits = 128
const levelWords = 4

/** Estimates the size of a symmetric difference. An id picks level `l` with probability 2^-(l+1) and flips one bit there. */
export class ParityEstimator {
  readonly #words = new Uint32Array(maxLevels * levelWords)

  /** The levels to send for a set of `count` ids: the last is not yet saturated by a difference of twice that. */
  static levelsFor(count: number): number {
    let levels = 1
    while (levels < maxLevels && 32 * 2 ** levels < count) levels++
    return levels
  }

  /** Levels that the bytes leave out are empty. */
  static fromBytes(bytes: Uint8Array): ParityEstimator {
    const estimator = new ParityEstimator()
    estimator.#words.set(readLevels(bytes))
    return estimator
  }

  toggle(id: number): void {
    const high = highOf(id)
    const first = firstHash(id | 0, high)
    const level = Math.clz32(mix(secondHash(first, high)) | 1)
    this.#words[level * levelWords + ((first >>> 5) & 3)] ^= 1 << (first & 31)
  }

  clone(): ParityEstimator {
    const copy = new ParityEstimator()
    copy.#words.set(this.#words)
    return copy
  }

  toBytes(levels: number): Uint8Array {
    if (!Number.isInteger(levels) || levels < 1 || levels > maxLevels) {
      throw new ParameterError(`levels must be a whole number from 1 to ${maxLevels}, not ${levels}.`)
    }
    return wordsToBytes(this.#words.subarray(0, levels * levelWords))
  }

  /** The most likely size of the difference, not rounded. Saturated levels give at most 256 * 2^levels. */
  estimateDifference(otherBytes: Uint8Array): number {
    const other = readLevels(otherBytes)
    const oddBits = new Uint8Array(other.length / levelWords)
    for (let i = 0; i < other.length; i++) oddBits[i >>> 2] += popcount(other[i] ^ this.#words[i])
    return oddBits.some((count) => count > 0) ? mostLikelyDifference(oddBits) : 0
  }
}

function readLevels(bytes: Uint8Array): Uint32Array {
  const levels = bytes.length / levelBytes
  if (!Number.isInteger(levels) || levels < 1 || levels > maxLevels) {
    throw new DecodeError(
      `An estimator is 1 to ${maxLevels} levels of ${levelBytes} bytes, which ${bytes.length} bytes are not.`,
    )
  }
  return wordsFromBytes(bytes)
}

/** Searches log2(d): whole steps first, as the likelihood is flat where all is saturated, then ever smaller ones. */
function mostLikelyDifference(oddBits: Uint8Array): number {
  const maxExponent = oddBits.length + 8
  let best = 0
  let bestScore = -Infinity
  const consider = (exponent: number): void => {
    if (exponent < 0 || exponent > maxExponent) return
    const score = logLikelihood(oddBits, 2 ** exponent)
    if (score <= bestScore) return
    best = exponent
    bestScore = score
  }
  for (let exponent = 0; exponent <= maxExponent; exponent++) consider(exponent)
  for (let step = 0.5; step > 0.005; step /= 2) {
    const centre = best
    consider(centre - step)
    consider(centre + step)
  }
  return 2 ** best
}

/** A bit that is flipped λ times on average is odd with probability (1 - e^-2λ) / 2. The constant term is left out. */
function logLikelihood(oddBits: Uint8Array, difference: number): number {
  let sum = 0
  let flipsPerBit = difference / levelBits
  for (const odd of oddBits) {
    flipsPerBit /= 2
    if (flipsPerBit > 12) continue
    const bias = Math.exp(-2 * flipsPerBit)
    sum += (levelBits - odd) * Math.log(1 + bias)
    if (odd > 0) sum += odd * Math.log(1 - bias)
  }
  return sum
}
