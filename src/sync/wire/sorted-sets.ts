import { decodeSortedSet, encodeSortedSet } from '../../filters/coding/golomb.js'
import { decoding, malformed } from '../../model/bytes.js'
import { limits } from '../../model/limits.js'
import type { Request } from './messages.generated.js'

const membersPerRun = 16_384

export function readSet(bytes: Uint8Array, universe: number): Float64Array {
  return decoding('a sorted set', () => decodeSortedSet(bytes, limits.maxIdsPerSegment, universe))
}

/** Splits an ascending list of distinct integers into runs that each fit a frame. */
export function runsOf(sorted: ArrayLike<number>): Request.Run[] {
  const runs: Request.Run[] = []
  for (let start = 0; start < sorted.length; start += membersPerRun) {
    const base = start === 0 ? 0 : sorted[start - 1] + 1
    const length = Math.min(membersPerRun, sorted.length - start)
    runs.push({ base, set: encodeSortedSet(Float64Array.from({ length }, (_, i) => sorted[start + i] - base)) })
  }
  return runs
}

/** Reads the runs of one set. They must ascend, so that no member is ever named twice. */
export class RunReader {
  private next = 0

  read(run: Request.Run | undefined, universe: number): Float64Array {
    if (run === undefined) return new Float64Array(0)
    if (run.base < this.next || run.base >= universe) throw malformed('the runs of a set are out of order')
    const members = readSet(run.set, universe - run.base).map((member) => member + run.base)
    this.next = (members.at(-1) ?? run.base) + 1
    return members
  }
}

export function withoutRepeats(sorted: Float64Array): Float64Array {
  return sorted.filter((member, i) => i === 0 || member !== sorted[i - 1])
}
