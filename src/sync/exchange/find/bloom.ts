import { encodeSortedSet } from '../../../filters/coding/golomb.js'
import { malformed } from '../../../model/bytes.js'
import { idSpace } from '../../../model/hash.js'
import { limits } from '../../../model/limits.js'
import type { View } from '../../../store/sketch/view.js'
import type { RowNumber } from '../../../store/tables/places.js'
import type { Exchange } from '../../wire/exchange.js'
import { readSet } from '../../wire/sorted-sets.js'

/**
 * A Bloom filter with one hash over the smaller side's ids: bit `i` of a segment stands for the `i`th slot of
 * `slotWidth` ids. The id space is cut into segments, so that neither side ever holds or codes the whole filter.
 */
export interface FilterShape {
  readonly segmentBits: number
  readonly slotWidth: number
}

/** What the filter proved. An id that it hid stays in the cells, so a false positive is peeled and never lost. */
export interface BloomFindings {
  readonly ownSurplus: RowNumber[]
  /** At least this many ids are the peer's alone. */
  readonly peerSurplusCount: number
}

export function checkShape({ segmentBits, slotWidth }: FilterShape, ownCount: number): void {
  const tooFewSegments = ownCount / 2 ** segmentBits > limits.maxIdsPerSegment
  if (segmentBits > limits.maxSegmentBits || tooFewSegments || slotWidth < 1 || slotWidth > idSpace) {
    throw malformed('a filter has an impossible shape')
  }
}

/** The smaller side: sends its filter, and learns which of its set bits the other side has nothing in. */
export async function sendFilter(exchange: Exchange, view: View, shape: FilterShape): Promise<BloomFindings> {
  for (const segment of segmentsOf(view, shape)) {
    await exchange.send('segment', { set: encodeSortedSet(segment.setBits) })
    await view.breathe()
  }
  const ownSurplus: RowNumber[] = []
  let peerSurplusCount = 0
  for (const { ids, slotOf, setBits } of segmentsOf(view, shape)) {
    const answer = await exchange.expect('segment')
    const unmatched = new Set(Array.from(readSet(answer.set, setBits.length), (rank) => setBits[rank]))
    takeOut(
      view,
      ids.filter((id) => unmatched.has(slotOf(id))),
      ownSurplus,
    )
    peerSurplusCount += answer.surplus
    await view.breathe()
  }
  return { ownSurplus, peerSurplusCount }
}

/** The larger side: finds its ids that the filter lacks, and answers with the ranks of the set bits that it did not hit. */
export async function answerFilter(exchange: Exchange, view: View, shape: FilterShape): Promise<BloomFindings> {
  const answers: { set: Uint8Array; surplus: number }[] = []
  const ownSurplus: RowNumber[] = []
  let peerSurplusCount = 0
  let answerBytes = 0
  for (const { ids, slotOf, setBits, slots } of segmentsOf(view, shape)) {
    const theirs = readSet((await exchange.expect('segment')).set, slots)
    const inTheirs = memberOf(theirs)
    const inOurs = memberOf(setBits)
    const surplus = ids.filter((id) => !inTheirs(slotOf(id)))
    const unmatchedRanks: number[] = []
    theirs.forEach((bit, rank) => inOurs(bit) || unmatchedRanks.push(rank))
    takeOut(view, surplus, ownSurplus)
    peerSurplusCount += unmatchedRanks.length
    const set = encodeSortedSet(unmatchedRanks)
    answers.push({ set, surplus: surplus.length })
    // The smaller side has no more ids than we do, and a rank takes under eight bytes.
    if ((answerBytes += set.length) > 8 * view.collection.versions + 64) throw malformed('a filter holds too many ids')
    await view.breathe()
  }
  // Answers wait for the whole filter: if both sides sent at once, each could end up waiting for the other to read.
  for (const answer of answers) await exchange.send('segment', answer)
  return { ownSurplus, peerSurplusCount }
}

interface Segment {
  readonly ids: number[]
  readonly slots: number
  readonly setBits: number[]
  readonly slotOf: (id: number) => number
}

function* segmentsOf(view: View, { segmentBits, slotWidth }: FilterShape): Generator<Segment> {
  const width = idSpace / 2 ** segmentBits
  for (let from = 0; from < idSpace; from += width) {
    const slotOf = (id: number): number => Math.floor((id - from) / slotWidth)
    const ids = view.idsInRange(from, from + width)
    const setBits: number[] = []
    for (const id of ids) if (slotOf(id) !== setBits[setBits.length - 1]) setBits.push(slotOf(id))
    yield { ids, slots: Math.ceil(width / slotWidth), setBits, slotOf }
  }
}

/** Tests ascending values against an ascending list, in one walk. */
function memberOf(sorted: ArrayLike<number>): (value: number) => boolean {
  let at = 0
  return (value) => {
    while (at < sorted.length && sorted[at] < value) at++
    return at < sorted.length && sorted[at] === value
  }
}

function takeOut(view: View, ids: number[], surplusRows: RowNumber[]): void {
  view.exclude(Float64Array.from(ids))
  for (const id of ids) surplusRows.push(...view.rowsOf(id))
}
