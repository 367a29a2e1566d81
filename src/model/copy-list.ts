// An edit is a copy list: which ranges of a new value are ranges of an old one. The rest of the new value is literal.
import { type ByteReader, type ByteWriter, malformed } from './bytes.js'

export interface Copy {
  /** Where the range starts in the new value, and in the old. */
  readonly to: number
  readonly from: number
  readonly length: number
}

/** In the order of `to`, and apart there. */
export type CopyList = readonly Copy[]

export interface Edit {
  /** The id of the version that the copies are from. */
  readonly baseId: number
  readonly copies: CopyList
}

/** A shorter range costs about as much to name as to send compressed. */
const leastCopyBytes = 16
const bytesPerCopy = 8
/** Values that are smaller than this compress among their neighbours to less than an edit costs. */
export const leastSavedBytes = 128
const gramBytes = 8
const maxGrams = 16_384
const table = new Int32Array(2 * maxGrams)

export function isWorthwhile(copies: CopyList): boolean {
  return copies.reduce((saved, { length }) => saved + length - bytesPerCopy, 0) >= leastSavedBytes
}

/** Finds moved and repeated ranges too, by a table of the old value's runs of eight bytes. It takes linear time. */
export function copiesBetween(old: Uint8Array, next: Uint8Array): CopyList {
  if (Math.min(old.length, next.length) < leastSavedBytes) return []
  const head = runFrom(old, 0, next, 0, next.length)
  const tail = runBefore(old, old.length, next, next.length, head)
  const [start, end] = [head < leastCopyBytes ? 0 : head, next.length - (tail < leastCopyBytes ? 0 : tail)]
  return [
    ...(start > 0 ? [{ to: 0, from: 0, length: start }] : []),
    ...(end - start >= 2 * leastCopyBytes ? copiesWithin(old, next, start, end) : []),
    ...(end < next.length ? [{ to: end, from: old.length - tail, length: tail }] : []),
  ]
}

function copiesWithin(old: Uint8Array, next: Uint8Array, start: number, end: number): Copy[] {
  const stride = Math.ceil(old.length / maxGrams)
  const shift = Math.clz32(Math.ceil(old.length / stride) - 1) - 1
  const [oldWords, nextWords] = [old, next].map(
    ({ buffer, byteOffset, length }) => new DataView(buffer, byteOffset, length),
  )
  const slotOf = (words: DataView, at: number): number =>
    Math.imul(words.getInt32(at, true) ^ Math.imul(words.getInt32(at + 4, true), 0x85ebca6b), 0x9e3779b1) >>> shift
  table.fill(0, 0, 2 ** (32 - shift))
  for (let at = 0; at + gramBytes <= old.length; at += stride) table[slotOf(oldWords, at)] = at
  const copies: Copy[] = []
  // After a replacement of equal length the old value goes on at the same distance, which the table may have lost.
  for (let at = start, done = start, distance = 0; at + gramBytes <= end;) {
    const found = table[slotOf(nextWords, at)]
    const from =
      runFrom(old, at + distance, next, at, Math.min(end, at + leastCopyBytes)) === leastCopyBytes
        ? at + distance
        : found
    const after = runFrom(old, from, next, at, end)
    const before = after < gramBytes ? 0 : runBefore(old, from, next, at, done)
    if (before + after < leastCopyBytes) {
      at++
      continue
    }
    copies.push({ to: at - before, from: from - before, length: before + after })
    distance = from - at
    done = at += after
  }
  return copies
}

function runFrom(old: Uint8Array, from: number, next: Uint8Array, at: number, end: number): number {
  const most = Math.min(old.length - from, end - at)
  let length = 0
  while (length < most && old[from + length] === next[at + length]) length++
  return length
}

function runBefore(old: Uint8Array, from: number, next: Uint8Array, at: number, start: number): number {
  const most = Math.min(from, at - start)
  let length = 0
  while (length < most && old[from - length - 1] === next[at - length - 1]) length++
  return length
}

/** From the list of C against B, and that of B against A: the list of C against A. No value is needed. */
export function compose(later: CopyList, earlier: CopyList): CopyList {
  const copies: Copy[] = []
  for (const { to, from, length } of later) {
    for (let i = firstEndingAfter(earlier, from); i < earlier.length && earlier[i].to < from + length; i++) {
      const start = Math.max(from, earlier[i].to)
      const end = Math.min(from + length, earlier[i].to + earlier[i].length)
      if (end - start < leastCopyBytes) continue
      copies.push({ to: to + start - from, from: earlier[i].from + start - earlier[i].to, length: end - start })
    }
  }
  return copies
}

function firstEndingAfter(copies: CopyList, offset: number): number {
  let low = 0
  for (let high = copies.length; low < high;) {
    const middle = (low + high) >>> 1
    if (copies[middle].to + copies[middle].length <= offset) low = middle + 1
    else high = middle
  }
  return low
}

export function copiedBytesOf(copies: CopyList): number {
  return copies.reduce((sum, { length }) => sum + length, 0)
}

/** The bytes of the value that no copy gives. */
export function literalsOf(value: Uint8Array, copies: CopyList): Uint8Array {
  const ends = [0, ...copies.map(({ to, length }) => to + length)]
  return Buffer.concat(ends.map((end, i) => value.subarray(end, copies.at(i)?.to)))
}

/** Undefined if the copies do not fit the old value. They must fit the literals, as `fits` tells. */
export function applyCopies(old: Uint8Array, copies: CopyList, literals: Uint8Array): Uint8Array | undefined {
  if (copies.some(({ from, length }) => from + length > old.length)) return undefined
  const value = Buffer.allocUnsafe(literals.length + copiedBytesOf(copies))
  let [at, taken] = [0, 0]
  for (const { to, from, length } of copies) {
    value.set(literals.subarray(taken, (taken += to - at)), at)
    value.set(old.subarray(from, from + length), to)
    at = to + length
  }
  value.set(literals.subarray(taken), at)
  return value
}

/** Whether the copies lie within a value of this length. */
export function fits(copies: CopyList, valueBytes: number): boolean {
  const last = copies.at(-1)
  return last === undefined || last.to + last.length <= valueBytes
}

/** A copy is the literal bytes before it, its start against the end of the copy before, and its length. */
export function writeCopies(out: ByteWriter, copies: CopyList): void {
  out.varint(copies.length)
  let [toEnd, fromEnd] = [0, 0]
  for (const { to, from, length } of copies) {
    out.varint(to - toEnd)
    out.varint(from < fromEnd ? 2 * (fromEnd - from) - 1 : 2 * (from - fromEnd))
    out.varint(length)
    toEnd = to + length
    fromEnd = from + length
  }
}

/** Neither value is longer than `maxBytes`. */
export function readCopies(input: ByteReader, maxBytes: number): CopyList {
  const copies: Copy[] = []
  for (let left = input.varint(maxBytes / leastCopyBytes), toEnd = 0, fromEnd = 0; left > 0; left--) {
    const to = toEnd + input.varint(maxBytes - toEnd)
    const step = input.varint(2 * maxBytes)
    const from = step % 2 === 1 ? fromEnd - (step + 1) / 2 : fromEnd + step / 2
    const length = input.varint(maxBytes - to)
    if (from < 0 || from + length > maxBytes || length === 0) throw malformed('a copy is out of range')
    copies.push({ to, from, length })
    toEnd = to + length
    fromEnd = from + length
  }
  return copies
}
