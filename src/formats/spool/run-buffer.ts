import type { Row } from '../rows/rows.js'
import { compareRecords, headerBytes, recordEnd, writeHeader } from './record.js'

/** The sort works on a copy of the offsets in the JavaScript heap, so tiny rows are bounded by count. */
const maxRecords = 65_536

/** Rows packed into one reused buffer, so that holding them costs the garbage collector nothing. */
export class RunBuffer {
  readonly #bytes: Buffer
  readonly #offsets = new Uint32Array(maxRecords)
  #spare: Buffer | undefined
  #count = 0
  #used = 0
  #isAscending = true

  constructor(capacityBytes: number) {
    this.#bytes = Buffer.allocUnsafeSlow(capacityBytes)
  }

  /** Gives false, and adds nothing, when the row does not fit. */
  add({ key, value, expiresAt }: Row): boolean {
    const bytes = this.#bytes
    const at = this.#used
    const room = bytes.length - at - headerBytes
    if (this.#count === maxRecords) return false
    if (3 * (key.length + value.length) > room && Buffer.byteLength(key) + Buffer.byteLength(value) > room) return false

    const keyBytes = bytes.write(key, at + headerBytes)
    const valueAt = at + headerBytes + keyBytes
    let valueBytes = value.length
    if (typeof value === 'string') valueBytes = bytes.write(value, valueAt)
    else bytes.set(value, valueAt)
    writeHeader(bytes, at, keyBytes, valueBytes, expiresAt)

    if (this.#count > 0) this.#isAscending &&= compareRecords(bytes, this.#offsets[this.#count - 1], bytes, at) < 0
    this.#offsets[this.#count++] = at
    this.#used = valueAt + valueBytes
    return true
  }

  /** Empties the buffer into sorted records, the last of each key only. They are valid until the next `add`. */
  drain(): SortedRecords {
    const offsets = this.#offsets.subarray(0, this.#count)
    const sorted = this.#isAscending
      ? { bytes: this.#bytes.subarray(0, this.#used), keys: offsets.length, lastAt: offsets.at(-1) ?? 0 }
      : this.#sort(offsets)
    this.#count = this.#used = 0
    this.#isAscending = true
    return sorted
  }

  #sort(offsets: Uint32Array): SortedRecords {
    const bytes = this.#bytes
    const target = (this.#spare ??= Buffer.allocUnsafeSlow(bytes.length))
    offsets.sort((a, b) => compareRecords(bytes, a, bytes, b) || a - b)
    let used = 0
    let keys = 0
    let lastAt = 0
    for (let i = 0; i < offsets.length; i++) {
      if (i + 1 < offsets.length && compareRecords(bytes, offsets[i], bytes, offsets[i + 1]) === 0) continue
      lastAt = used
      used += bytes.copy(target, used, offsets[i], recordEnd(bytes, offsets[i]))
      keys++
    }
    return { bytes: target.subarray(0, used), keys, lastAt }
  }
}

export interface SortedRecords {
  bytes: Buffer
  keys: number
  /** Where the last record starts. */
  lastAt: number
}
