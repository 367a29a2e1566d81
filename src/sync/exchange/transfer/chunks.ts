// A large value goes as runs of an older one. Both are cut into chunks at places that their content picks, so an
// insertion moves no cut but its own. What the two sides compare are the joints between neighbouring chunks: a run of
// shared joints is then a shared range of bytes, and no list of the chunks' order has to travel.
import { asBuffer, ByteReader, ByteWriter, malformed } from '../../../model/bytes.js'
import { idOf, idSpace, sha256 } from '../../../model/hash.js'
import { limits } from '../../../model/limits.js'
import type { Runtime } from '../../../model/runtime.js'

const [leastChunkBytes, mostChunkBytes] = [1536, 6144]
/** A cut comes where the top 11 bits of the rolling hash are zero: on average 2 KiB after it may. */
const cutBits = 11
const windowBytes = 32
const bytesPerSlice = 1024 * 1024
const gear = Int32Array.from({ length: 256 }, (_, byte) => idOf(sha256(`peelsync/gear/${byte}`)) % 2 ** 32)
const [sampleCount, sampleBytes] = [4, 16]

/** A joint's id stands for two neighbouring chunks, which lie between `start` and `end`. */
export interface Joint {
  readonly id: number
  readonly start: number
  readonly end: number
}

/** A range of the new value that the receiver has, from the start of one of its joints. */
export interface Run {
  readonly to: number
  readonly length: number
  readonly jointId: number
}

export function samplesOf(value: Uint8Array): Uint8Array {
  const starts = Array.from({ length: sampleCount }, (_, i) => Math.floor(((i + 0.5) * value.length) / sampleCount))
  return Buffer.concat(starts.map((start) => value.subarray(start, start + sampleBytes)))
}

/** A value that is new throughout is not worth cutting up. */
export function resembles(value: Uint8Array, samples: Uint8Array): boolean {
  if (samples.length !== sampleCount * sampleBytes || value.length < 4 * mostChunkBytes) return false
  const has = (i: number): boolean =>
    asBuffer(value).includes(asBuffer(samples).subarray(i * sampleBytes, (i + 1) * sampleBytes))
  return Array.from({ length: sampleCount }, (_, i) => i).some(has)
}

/** Equal chunks are told apart by their count so far, so each joint has one place. */
export async function jointsOf(value: Uint8Array, runtime: Pick<Runtime, 'breathe'>): Promise<Joint[]> {
  const joints: Joint[] = []
  const counts = new Map<string, number>()
  let previous = { name: '', start: 0 }
  for (let start = 0; start < value.length;) {
    const end = cutAfter(value, start)
    const hash = sha256(value.subarray(start, end))
    const count = counts.get(hash) ?? 0
    counts.set(hash, count + 1)
    const name = `${hash}${count}/`
    joints.push({ id: idOf(sha256(Buffer.from(previous.name + name, 'latin1'))), start: previous.start, end })
    previous = { name, start }
    if (end % bytesPerSlice < start % bytesPerSlice) await runtime.breathe()
    start = end
  }
  return joints
}

function cutAfter(value: Uint8Array, start: number): number {
  const [first, last] = [start + leastChunkBytes, Math.min(value.length, start + mostChunkBytes)]
  let hash = 0
  for (let at = first - windowBytes; at < last; at++) {
    hash = ((hash << 1) + gear[value[at]]) | 0
    if (hash >>> (32 - cutBits) === 0 && at >= first) return at + 1
  }
  return last
}

/** The sender's side. Two runs never share a chunk, since a joint that the receiver lacks lies between them. */
export function runsAmong(joints: readonly Joint[], lacked: ReadonlySet<number>): Run[] {
  const runs: { to: number; length: number; jointId: number }[] = []
  joints.forEach(({ id, start, end }, i) => {
    if (lacked.has(id)) return
    const last = runs.at(-1)
    if (last !== undefined && !lacked.has(joints[i - 1].id)) last.length = end - last.to
    else runs.push({ to: start, length: end - start, jointId: id })
  })
  return runs
}

/** One piece: for each run in it the literal bytes before, its joint, how far into it the piece starts, and its length. */
export function encodePiece(
  value: Uint8Array,
  start: number,
  runs: readonly Run[],
): { literals: Uint8Array; runs: Uint8Array } {
  const end = Math.min(value.length, start + limits.pieceBytes)
  const out = new ByteWriter()
  const literals: Uint8Array[] = []
  let at = start
  for (const { to, length, jointId } of runs.filter((run) => run.to < end && run.to + run.length > start)) {
    const from = Math.max(to, start)
    literals.push(value.subarray(at, from))
    for (const number of [from - at, jointId, from - to, Math.min(to + length, end) - from]) out.varint(number)
    at = Math.min(to + length, end)
  }
  return {
    literals: at === start ? value.subarray(start, end) : Buffer.concat([...literals, value.subarray(at, end)]),
    runs: out.finish(),
  }
}

/** Fills `piece` exactly. A joint that is unknown, or too near the end, leaves bytes that the value's hash will refuse. */
export function decodePiece(
  piece: Uint8Array,
  { literals, runs }: { literals: Uint8Array; runs: Uint8Array },
  base: { value: Uint8Array; starts: ReadonlyMap<number, number> } | undefined,
): void {
  const [input, rest] = [new ByteReader(runs), new ByteReader(literals)]
  let at = 0
  while (!input.atEnd) {
    if (base === undefined) throw malformed('a piece has runs of a value that nobody named')
    const before = rest.bytes(input.varint(piece.length - at))
    piece.set(before, at)
    at += before.length
    const from = (base.starts.get(input.varint(idSpace)) ?? base.value.length) + input.varint(limits.maxValueBytes)
    const length = input.varint(piece.length - at)
    piece.set(base.value.subarray(from, from + length), at)
    at += length
  }
  if (literals.length - rest.offset !== piece.length - at) throw malformed('a piece has the wrong size')
  piece.set(literals.subarray(rest.offset), at)
}
