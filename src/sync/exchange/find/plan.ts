import { cellBytes } from '../../../filters/iblt/cells.js'
import { idSpace } from '../../../model/hash.js'
import { limits } from '../../../model/limits.js'
import type { Method } from '../../wire/report.js'

export interface Side {
  readonly count: number
  readonly meanBytes: number
}

export interface Choice {
  readonly method: Method
  /** For `bloom`: how many ids share one bit of the filter. */
  readonly slotWidth: number
}

/** A peeled id costs its cells, with top-ups, and half of them a place in the request. */
const cellsOverhead = 1.07
const requestBytesPerId = 1.2
const hintBytes = 1.9
const segmentOverheadBytes = 16
const idsPerSegment = limits.maxIdsPerSegment / 4
/** The estimator's standard error. */
const estimateError = 0.11
/** A guess at the share of a side's surplus that the other side has overwritten, and at what compression leaves. */
const staleShare = 0.25
const compressedShare = 0.75
/** A saving below this is not worth a further round trip, or sending records that the peer has. */
const minSavingBytes = 256

/** The cells to send first for an estimated difference. Most exchanges need no more. */
export function firstCellCount(estimate: number): number {
  return Math.ceil(1.25 * estimate + 2.5 * Math.sqrt(estimate) + 2)
}

/** A quarter more the first time; after that the estimate is no guide, and doubling bounds the round trips. */
export function nextCellCount(sent: number, topUps: number): number {
  return topUps === 0 ? sent + Math.max(Math.ceil(sent / 4), 12) : 2 * sent
}

/** No honest difference between two sides needs more. */
export function maxCellCount(a: Side, b: Side, isLight: boolean): number {
  return Math.min(isLight ? limits.maxCellsPerLightExchange : limits.maxCellsPerExchange, 4 * (a.count + b.count) + 256)
}

export function segmentBitsFor(a: Side, b: Side): number {
  return Math.ceil(Math.log2(Math.max(1, a.count / idsPerSegment, b.count / idsPerSegment)))
}

/** The share of a filter's bits that `count` ids set, which is also its false-positive rate. */
export function fillOf(count: number, slotWidth: number): number {
  return -Math.expm1((-count * slotWidth) / idSpace)
}

/** A difference is at least the gap between the counts, and at most their sum. */
export function clampEstimate(estimate: number, a: Side, b: Side): number {
  return Math.round(Math.min(Math.max(estimate, Math.abs(a.count - b.count)), a.count + b.count))
}

/** How many of the differing versions `side` has. */
export function surplusOf(side: Side, other: Side, difference: number): number {
  return Math.max(0, (difference + side.count - other.count) / 2)
}

/** Picks the method that the entropy model expects to cost the fewest bytes, from among those allowed. */
export function choose(a: Side, b: Side, difference: number, allowed: readonly Method[]): Choice {
  const [small, large] = a.count <= b.count ? [a, b] : [b, a]
  const smallSurplus = surplusOf(small, large, difference)
  const bloom = cheapestFilter(small, large, difference)
  const hints = smallSurplus * hintBytes
  const needless = Math.min(small.count, small.count - smallSurplus * (1 - staleShare - estimateError))
  const fitsInCells = 2 * firstCellCount(difference) <= limits.maxCellsPerExchange
  const costs: Record<Method, number> = {
    iblt: fitsInCells ? peelingBytes(difference) + hints : Number.MAX_VALUE,
    bloom: bloom.bytes + hints + minSavingBytes,
    stream: small.count === 0 ? 0 : needless * (small.meanBytes * compressedShare + 2) + minSavingBytes,
  }
  const method = allowed.reduce((best, next) => (costs[next] < costs[best] ? next : best))
  return { method, slotWidth: bloom.slotWidth }
}

function peelingBytes(difference: number): number {
  return firstCellCount(difference) * cellBytes * cellsOverhead + difference * requestBytesPerId
}

/** A sparser filter costs more bits an id and leaves less to peel. The best is found by trying fills a step apart. */
function cheapestFilter(small: Side, large: Side, difference: number): { bytes: number; slotWidth: number } {
  const smallSurplus = surplusOf(small, large, difference)
  const largeSurplus = difference - smallSurplus
  const framing = 2 ** segmentBitsFor(small, large) * segmentOverheadBytes
  let best = { bytes: Infinity, slotWidth: 1 }
  for (let load = 0.6; load > 1e-9; load /= 1.1) {
    const slotWidth = Math.max(1, Math.floor((idSpace * load) / Math.max(1, small.count)))
    const fill = fillOf(small.count, slotWidth)
    const hiddenShare = fillOf(large.count, slotWidth)
    const filterBits = (idSpace / slotWidth) * entropy(fill)
    const answerBits = small.count * entropy((smallSurplus * (1 - hiddenShare)) / Math.max(1, small.count))
    const left = largeSurplus * fill + smallSurplus * hiddenShare
    const bytes = (filterBits + answerBits) / 8 + peelingBytes(left) + framing
    if (bytes < best.bytes) best = { bytes, slotWidth }
  }
  return best
}

function entropy(p: number): number {
  return p <= 0 || p >= 1 ? 0 : -p * Math.log2(p) - (1 - p) * Math.log2(1 - p)
}
