import { failure } from '../../model/errors.js'
import type { Entry, Row } from '../rows/rows.js'
import { SpoolFile } from './file.js'
import { mergeRuns } from './merge.js'
import { compareRecords, expiryOf, headerBytes, keyEnd, recordEnd, type Run } from './record.js'
import { RunBuffer, type SortedRecords } from './run-buffer.js'

export interface SorterOptions {
  spoolDir: string
  signal?: AbortSignal
  /** How much is sorted in memory at a time. */
  runBytes?: number
  /** How many runs one merge reads side by side. */
  maxMergeWidth?: number
}

const maxBatchEntries = 8192
const maxBatchBytes = 2 * 1024 * 1024

/** An external merge sort by key in which the last row of a key wins. Call `add`, then `finish`, then `batches`. */
export class Sorter {
  readonly #options: SorterOptions
  readonly #buffer: RunBuffer
  #file: SpoolFile | undefined
  #runs: Run[] = []
  /** The header and key of the last record in the spool. */
  #lastSpooled: Buffer | undefined
  /** The result, when it never left memory. */
  #inMemory: Buffer | undefined
  #isClosed = false

  constructor(options: SorterOptions) {
    this.#options = options
    this.#buffer = new RunBuffer(options.runBytes ?? 4 * 1024 * 1024)
  }

  async add(rows: Row[]): Promise<void> {
    for (const row of rows) {
      if (this.#buffer.add(row)) continue
      await this.#spill(this.#buffer.drain())
      if (this.#buffer.add(row)) continue
      const alone = new RunBuffer(headerBytes + Buffer.byteLength(row.key) + Buffer.byteLength(row.value))
      alone.add(row)
      await this.#spill(alone.drain())
    }
  }

  /** Gives the number of distinct keys. */
  async finish(): Promise<number> {
    const rest = this.#buffer.drain()
    if (this.#file === undefined) {
      this.#inMemory = rest.bytes
      return rest.keys
    }
    await this.#spill(rest)
    while (this.#runs.length > 1) await this.#mergePass(this.#file)
    return this.#runs[0].keys
  }

  /** Each batch has memory of its own, so the caller may keep it. */
  async *batches(): AsyncGenerator<Entry[]> {
    const size = this.#inMemory?.length ?? this.#runs[0].end
    let readBytes = maxBatchBytes / 8
    for (let position = 0; position < size;) {
      this.#options.signal?.throwIfAborted()
      if (this.#isClosed) throw failure('CLOSED', 'The staged import is closed.')
      const bytes = Buffer.allocUnsafeSlow(Math.min(readBytes, size - position))
      if (this.#inMemory === undefined) await this.#file?.read(bytes, position)
      else this.#inMemory.copy(bytes, 0, position)

      const { entries, usedBytes } = unpack(bytes)
      if (entries.length === 0) {
        readBytes = recordEnd(bytes, 0)
        continue
      }
      position += usedBytes
      // Aim at a full batch of such entries, so that little is read twice.
      readBytes = Math.min(maxBatchBytes, Math.ceil((usedBytes / entries.length) * maxBatchEntries))
      yield entries
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true
    await this.#file?.close()
  }

  async #spill({ bytes, keys, lastAt }: SortedRecords): Promise<void> {
    if (keys === 0) return
    const file = (this.#file ??= await SpoolFile.create(this.#options.spoolDir))
    // Input in key order, as export writes it, stays one run and is never merged.
    const continuesRun = this.#lastSpooled !== undefined && compareRecords(this.#lastSpooled, 0, bytes, 0) < 0
    if (!continuesRun) this.#runs.push({ start: file.size, end: file.size, keys: 0 })
    await file.append(bytes)
    const run = this.#runs[this.#runs.length - 1]
    run.end = file.size
    run.keys += keys
    this.#lastSpooled = Buffer.from(bytes.subarray(lastAt, keyEnd(bytes, lastAt)))
  }

  /** Each pass writes a new file and frees the old one, so the spool never takes more than twice the data. */
  async #mergePass(source: SpoolFile): Promise<void> {
    const { spoolDir, signal, maxMergeWidth = 128 } = this.#options
    const target = (this.#file = await SpoolFile.create(spoolDir))
    try {
      const merged: Run[] = []
      for (let at = 0; at < this.#runs.length; at += maxMergeWidth) {
        merged.push(await mergeRuns(source, this.#runs.slice(at, at + maxMergeWidth), target, signal))
      }
      this.#runs = merged
    } finally {
      await source.close()
    }
  }
}

/** The whole records at the start of `bytes`, up to a batch of them. */
function unpack(bytes: Buffer): { entries: Entry[]; usedBytes: number } {
  const { buffer, byteOffset } = bytes
  const entries: Entry[] = []
  let at = 0
  while (entries.length < maxBatchEntries && at + headerBytes <= bytes.length) {
    const valueAt = keyEnd(bytes, at)
    const end = recordEnd(bytes, at)
    if (end > bytes.length) break
    const key = bytes.toString('utf8', at + headerBytes, valueAt)
    const [value, expiresAt] = [new Uint8Array(buffer, byteOffset + valueAt, end - valueAt), expiryOf(bytes, at)]
    entries.push(expiresAt === 0 ? { key, value } : { key, value, expiresAt })
    at = end
  }
  return { entries, usedBytes: at }
}
