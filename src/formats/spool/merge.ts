import type { SpoolFile } from './file.js'
import { compareRecords, headerBytes, keyEnd, recordEnd, type Run } from './record.js'

/** Holds a header and the longest key many times over. Longer values pass through in pieces. */
const cursorBytes = 32 * 1024
const outputBytes = 1024 * 1024

/** A place in a run. While `hasKey`, the current record's header and key are in `bytes` from `at`. */
class Cursor {
  bytes: Buffer = Buffer.alloc(0)
  at = 0
  /** Higher for runs from later in the input. */
  readonly rank: number
  readonly #storage = Buffer.allocUnsafeSlow(cursorBytes)
  readonly #file: SpoolFile
  readonly #end: number
  #position: number

  constructor(file: SpoolFile, run: Run, rank: number) {
    this.#file = file
    this.#position = run.start
    this.#end = run.end
    this.rank = rank
  }

  get isDone(): boolean {
    return this.#position + this.at >= this.#end
  }

  get hasKey(): boolean {
    return this.at + headerBytes <= this.bytes.length && keyEnd(this.bytes, this.at) <= this.bytes.length
  }

  /** Reads from `at` on, which may lie beyond what is loaded. */
  async load(): Promise<void> {
    this.#position += this.at
    this.at = 0
    this.bytes = this.#storage.subarray(0, Math.min(cursorBytes, this.#end - this.#position))
    await this.#file.read(this.bytes, this.#position)
  }
}

/** Among equal keys the latest comes first, and is the one that is kept. */
function precedes(a: Cursor, b: Cursor): boolean {
  return (compareRecords(a.bytes, a.at, b.bytes, b.at) || b.rank - a.rank) < 0
}

function siftDown(heap: Cursor[], from: number): void {
  const cursor = heap[from]
  let at = from
  for (let child = 2 * at + 1; child < heap.length; child = 2 * at + 1) {
    if (child + 1 < heap.length && precedes(heap[child + 1], heap[child])) child++
    if (!precedes(heap[child], cursor)) break
    heap[at] = heap[child]
    at = child
  }
  heap[at] = cursor
}

/** Merges runs, given in input order, into one run at the end of `target`. */
export async function mergeRuns(source: SpoolFile, runs: Run[], target: SpoolFile, signal?: AbortSignal): Promise<Run> {
  const heap = runs.map((run, rank) => new Cursor(source, run, rank))
  for (const cursor of heap) await cursor.load()
  for (let at = heap.length >> 1; at >= 0; at--) siftDown(heap, at)

  const start = target.size
  const output = Buffer.allocUnsafeSlow(outputBytes)
  let used = 0
  let keys = 0
  // The record written last. It is copied out of `output` only when that is about to be overwritten.
  let last: Buffer = output
  let lastAt = 0

  while (heap.length > 0) {
    const cursor = heap[0]
    let remaining = recordEnd(cursor.bytes, cursor.at) - cursor.at
    if (keys > 0 && compareRecords(last, lastAt, cursor.bytes, cursor.at) === 0) {
      cursor.at += remaining
    } else if (cursor.at + remaining <= cursor.bytes.length && used + remaining <= outputBytes) {
      keys++
      last = output
      lastAt = used
      used += cursor.bytes.copy(output, used, cursor.at, cursor.at + remaining)
      cursor.at += remaining
    } else {
      keys++
      last = Buffer.from(cursor.bytes.subarray(cursor.at, keyEnd(cursor.bytes, cursor.at)))
      lastAt = 0
      while (remaining > 0) {
        if (cursor.at === cursor.bytes.length) await cursor.load()
        if (used === outputBytes) {
          signal?.throwIfAborted()
          await target.append(output)
          used = 0
        }
        const copied = cursor.bytes.copy(output, used, cursor.at, Math.min(cursor.at + remaining, cursor.bytes.length))
        used += copied
        cursor.at += copied
        remaining -= copied
      }
    }

    if (cursor.isDone) {
      heap[0] = heap[heap.length - 1]
      heap.pop()
    } else if (!cursor.hasKey) {
      await cursor.load()
    }
    if (heap.length > 1) siftDown(heap, 0)
  }
  await target.append(output.subarray(0, used))
  return { start, end: target.size, keys }
}
