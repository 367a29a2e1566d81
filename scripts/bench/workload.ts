/**
 * The records that every contestant loads. The same arguments always give the same bytes.
 *
 *   const workload = standardLoad(100_000) // or { ...standardLoad(n), values: 'json' }, { ..., keys: 'random' }
 *   await writeRecords(base, baseRecords(workload))
 *   await writeRecords(changes, updatedRecords(workload, { count: 1000, placement: 'scattered', round: 1 }))
 *   const expected = await hashContent(await mergeFiles([base, changes]))
 *
 * The peers' processes run this file on Node 24 as it is, so it imports nothing of the project.
 */
import { createCipheriv, createHash, hash, type Cipher } from 'node:crypto'
import { createReadStream, createWriteStream } from 'node:fs'
import { createInterface } from 'node:readline'
import { pipeline } from 'node:stream/promises'

export interface BenchRecord {
  key: string
  value: string
}

export interface Workload {
  count: number
  /** `device/000000123`, or 32 hexadecimal digits. */
  keys: 'sequential' | 'random'
  /** 100 base64 characters of random bytes, a compressible JSON reading, 2 KB of JSON, or 1 MiB or 5 MB of base64. */
  values: 'random' | 'json' | 'documents' | 'large' | 'files'
  seed: number
}

/** Changes lie anywhere, or all among the records that were written last. */
export type Placement = 'scattered' | 'recent'

export interface Updates {
  count: number
  placement: Placement
  /** Each round writes other values, and when scattered, other keys. */
  round: number
}

export interface Difference {
  /** Records on each side. */
  n: number
  /** Records that only one side has, half on each. */
  d: number
  placement: Placement
  seed: number
}

/** AES in counter mode: fast, and the same on every platform. */
class SeededRandom {
  readonly #cipher: Cipher
  #pool = Buffer.alloc(0)
  #at = 0

  constructor(label: string) {
    this.#cipher = createCipheriv('aes-256-ctr', hash('sha256', label, 'buffer'), Buffer.alloc(16))
  }

  bytes(count: number): Buffer {
    if (this.#at + count > this.#pool.length) {
      this.#pool = this.#cipher.update(Buffer.alloc(Math.max(count, 65_536)))
      this.#at = 0
    }
    return this.#pool.subarray(this.#at, (this.#at += count))
  }

  below(bound: number): number {
    return this.bytes(6).readUIntLE(0, 6) % bound
  }
}

export function standardLoad(count: number, seed = 1): Workload {
  return { count, keys: 'sequential', values: 'random', seed }
}

export function* baseRecords(workload: Workload): Generator<BenchRecord> {
  const random = new SeededRandom(`base ${workload.seed}`)
  for (let index = 0; index < workload.count; index++) yield recordAt(workload, index, random)
}

/** New values for `count` distinct keys of the workload. */
export function* updatedRecords(workload: Workload, { count, placement, round }: Updates): Generator<BenchRecord> {
  const random = new SeededRandom(`updates ${workload.seed} ${round}`)
  for (const index of pickIndexes(workload.count, count, placement, random)) yield recordAt(workload, index, random)
}

/** The records as they were first written, with one field or one character changed. No two rounds share a key. */
export function* editedRecords(workload: Workload, { count, round }: Updates): Generator<BenchRecord> {
  const random = new SeededRandom(`edits ${workload.seed}`)
  const order = Array.from({ length: workload.count }, (_, index) => ({ index, lot: random.below(2 ** 40) }))
  const picked = new Set(
    order
      .sort((a, b) => a.lot - b.lot)
      .slice((round - 1) * count, round * count)
      .map(({ index }) => index),
  )
  let index = 0
  for (const { key, value } of baseRecords(workload)) {
    if (!picked.has(index++)) continue
    const at = random.below(value.length)
    const field = `"field${random.below(documentFields)}":"`
    const newField = (): string => value.replace(new RegExp(`${field}[^"]*`), field + random.bytes(6).toString('hex'))
    yield { key, value: workload.values === 'documents' ? newField() : `${value.slice(0, at)}!${value.slice(at + 1)}` }
  }
}

/** Of the records numbered from 0 to `total - 1` in order of writing, both sides have all but these. */
export function planDifference(difference: Difference): { total: number; onlyA: Set<number>; onlyB: Set<number> } {
  const { n, d, placement, seed } = difference
  const total = n + Math.floor(d / 2)
  const picked = pickIndexes(total, d, placement, new SeededRandom(`difference ${seed}`))
  const everyOther = (parity: number): Set<number> => new Set(picked.filter((_, at) => at % 2 === parity))
  return { total, onlyA: everyOther(0), onlyB: everyOther(1) }
}

function pickIndexes(total: number, count: number, placement: Placement, random: SeededRandom): number[] {
  if (count > total) throw new RangeError(`Cannot pick ${count} of ${total} records.`)
  if (placement === 'recent') return Array.from({ length: count }, (_, at) => total - count + at)
  // Floyd's sampling: one draw for each pick, however dense.
  const picked = new Set<number>()
  for (let top = total - count; top < total; top++) {
    const index = random.below(top + 1)
    picked.add(picked.has(index) ? top : index)
  }
  return [...picked]
}

function recordAt({ keys, values, seed }: Workload, index: number, random: SeededRandom): BenchRecord {
  const key =
    keys === 'sequential'
      ? `device/${String(index).padStart(9, '0')}`
      : hash('sha256', `key ${seed} ${index}`).slice(0, 32)
  if (values === 'json') return { key, value: jsonReading(random) }
  if (values === 'documents') return { key, value: jsonDocument(random) }
  const chars = { large: 2 ** 20, files: 5_000_000, random: 100 }[values]
  return { key, value: random.bytes((chars / 4) * 3).toString('base64') }
}

const documentFields = 48

function jsonDocument(random: SeededRandom): string {
  const fields = Array.from({ length: documentFields }, (_, i) => [`field${i}`, random.bytes(21).toString('base64')])
  return JSON.stringify(Object.fromEntries(fields))
}

function jsonReading(random: SeededRandom): string {
  return JSON.stringify({
    status: ['online', 'online', 'online', 'sleeping', 'offline'][random.below(5)],
    firmware: `2.${random.below(4)}.${random.below(3)}`,
    site: { region: ['north', 'east', 'south', 'west'][random.below(4)], building: random.below(40) },
    temperatureCelsius: (150 + random.below(150)) / 10,
    humidityPercent: 30 + random.below(40),
    batteryPercent: random.below(101),
    reportedAt: new Date(Date.UTC(2025, 0, 1) + 1000 * random.below(86_400)).toISOString(),
  })
}

/** Writes JSON Lines in the shape of peelsync's export. */
export async function writeRecords(file: string, records: Iterable<BenchRecord>): Promise<void> {
  function* chunks(): Generator<string> {
    let lines = ''
    for (const { key, value } of records) {
      lines += `${JSON.stringify({ key, value })}\n`
      if (lines.length < 65_536) continue
      yield lines
      lines = ''
    }
    yield lines
  }
  await pipeline(chunks, createWriteStream(file))
}

/** Batches of 1,000 records, or of fewer where those would pass 16 MiB. */
export async function* readRecords(file: string): AsyncGenerator<BenchRecord[]> {
  let batch: BenchRecord[] = []
  let chars = 0
  for await (const line of createInterface({ input: createReadStream(file) })) {
    batch.push(JSON.parse(line) as BenchRecord)
    chars += line.length
    if (batch.length < 1000 && chars < 2 ** 24) continue
    yield batch
    batch = []
    chars = 0
  }
  if (batch.length > 0) yield batch
}

/** What a store holds after loading these files in turn, in key order. It is built in memory. */
export async function mergeFiles(files: string[]): Promise<BenchRecord[]> {
  const latest = new Map<string, BenchRecord>()
  for (const file of files) {
    for await (const batch of readRecords(file)) for (const record of batch) latest.set(record.key, record)
  }
  // The workloads' keys are ASCII, where JavaScript's order is byte order.
  return [...latest.values()].sort((a, b) => (a.key < b.key ? -1 : 1))
}

/** SHA-256, in hexadecimal, of records in key order written as JSON Lines: the same as that of `peelsync export`. */
export async function hashContent(records: Iterable<BenchRecord> | AsyncIterable<BenchRecord>): Promise<string> {
  const sha256 = createHash('sha256')
  for await (const { key, value } of records) sha256.update(`${JSON.stringify({ key, value })}\n`)
  return sha256.digest('hex')
}
