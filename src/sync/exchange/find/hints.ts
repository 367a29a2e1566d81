import { ByteReader, ByteWriter, malformed } from '../../../model/bytes.js'
import { weightOf } from '../../../model/clock.js'
import { idOf, idSpace, sha256 } from '../../../model/hash.js'
import { limits } from '../../../model/limits.js'
import type { Version } from '../../../model/version.js'
import { withoutRepeats } from '../../wire/sorted-sets.js'

/** One key in 128 is taken for another, which at worst sends a stale value. */
const fingerprintsPerHint = 128

/**
 * For each version that only the responder has: a fingerprint of its key, and which bucket its clock's weight is in.
 * The initiator holds back its own version of that key if it looks older. Hints order the work and never decide it.
 */
export interface Hints {
  /** Fingerprints are below this. */
  readonly space: number
  /** A typical weight for each bucket, ascending. */
  readonly weights: readonly number[]
  /** Ascending, each `fingerprint * weights.length + bucket`. */
  readonly members: Float64Array
}

export const noHints: Hints = { space: 0, weights: [], members: new Float64Array(0) }

export class HintBuilder {
  private readonly space: number
  private readonly fingerprints: Float64Array
  private readonly weights: Float64Array
  private count = 0

  constructor(expectedCount: number) {
    const capacity = Math.min(expectedCount, limits.maxHints)
    this.space = capacity * fingerprintsPerHint
    this.fingerprints = new Float64Array(capacity)
    this.weights = new Float64Array(capacity)
  }

  add(version: Version): void {
    if (this.count === this.weights.length) return
    this.fingerprints[this.count] = fingerprintOf(version.key, this.space)
    this.weights[this.count++] = weightOf(version.clock)
  }

  finish(): Hints {
    if (this.count === 0) return noHints
    const sorted = this.weights.slice(0, this.count).sort()
    const starts = bucketStarts(sorted)
    const floors = starts.map((start) => sorted[start])
    const members = this.fingerprints
      .subarray(0, this.count)
      .map((fingerprint, i) => fingerprint * starts.length + countBelow(floors, this.weights[i] + 1) - 1)
    const weights = starts.map((start, i) => sorted[(start + (starts[i + 1] ?? this.count)) >> 1])
    return { space: this.space, weights, members: withoutRepeats(members.sort()) }
  }
}

export function looksOverwritten({ space, weights, members }: Hints, version: Version): boolean {
  if (members.length === 0) return false
  const first = fingerprintOf(version.key, space) * weights.length
  const heaviest = members[countBelow(members, first + weights.length) - 1]
  return heaviest >= first && weights[heaviest - first] > weightOf(version.clock)
}

/** Whether the peer seems to hold a version of this key that this side lacks. */
export function isHinted({ space, weights, members }: Hints, version: Version): boolean {
  if (members.length === 0) return false
  const first = fingerprintOf(version.key, space) * weights.length
  return members[countBelow(members, first)] < first + weights.length
}

export function encodeWeights(weights: readonly number[]): Uint8Array {
  const out = new ByteWriter()
  weights.forEach((weight, i) => out.varint(weight - (weights[i - 1] ?? 0)))
  return out.finish()
}

export function decodeWeights(bytes: Uint8Array, space: number): number[] {
  const weights: number[] = []
  for (const input = new ByteReader(bytes); !input.atEnd && weights.length <= limits.maxHintBuckets;) {
    weights.push((weights.at(-1) ?? 0) + input.varint())
  }
  if (weights.length > limits.maxHintBuckets || space * weights.length > idSpace)
    throw malformed('hints have an impossible shape')
  return weights
}

function fingerprintOf(key: string, space: number): number {
  return idOf(sha256(key)) % space
}

/**
 * Where buckets begin among sorted weights. A bucket that mixed old versions with new would mislead, so half the cuts
 * go at the widest gaps, where old most likely turns to new, and half are spread evenly to bound the harm otherwise.
 */
function bucketStarts(sorted: Float64Array): number[] {
  const half = Math.min(limits.maxHintBuckets, 4 + (sorted.length >> 2)) >> 1
  const gapAt = (i: number): number => sorted[i] - sorted[i - 1]
  const widest: number[] = []
  for (let i = 1; i < sorted.length; i++) {
    if (gapAt(i) === 0 || (widest.length === half && gapAt(i) <= gapAt(widest[half - 1]))) continue
    widest.push(i)
    widest.sort((a, b) => gapAt(b) - gapAt(a)).length = Math.min(widest.length, half)
  }
  const even = Array.from({ length: half }, (_, k) =>
    countBelow(sorted, sorted[Math.floor((k * sorted.length) / half)]),
  )
  return [...new Set([...even, ...widest])].sort((a, b) => a - b)
}

export function countBelow(sorted: ArrayLike<number>, value: number): number {
  let low = 0
  for (let high = sorted.length; low < high;) {
    const middle = (low + high) >>> 1
    if (sorted[middle] < value) low = middle + 1
    else high = middle
  }
  return low
}
