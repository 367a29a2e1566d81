import { ByteWriter, malformed, noBytes } from '../../../model/bytes.js'
import { type Digest, hashToBytes } from '../../../model/hash.js'
import { compareKeys } from '../../../model/key-order.js'
import { limits } from '../../../model/limits.js'
import { encodeVersion, sizeOf, type Version } from '../../../model/version.js'
import type { RecordReader } from '../../../store/replica/for-sync.js'
import type { Stored } from '../../../store/tables/version-table.js'
import { encodeBatch, isLarge } from '../../wire/batch.js'
import { CompressionLevel } from '../../wire/compression.js'
import type { Exchange } from '../../wire/exchange.js'
import { writeSection } from '../../wire/section.js'
import type { Stage } from './parts.js'

/** Batches start small and double, so that a link that keeps dropping still gets something committed each time. */
const firstBatchBytes = 32 * 1024

/** Sends an exchange's records: small ones in batches, large ones later and in pieces. */
export class Outbox {
  private readonly exchange: Exchange
  private readonly records: RecordReader
  private readonly view: Stage
  private readonly moved: Digest
  private readonly level: CompressionLevel
  private readonly largeKeys = new Set<string>()
  private batch: Version[] = []
  private batchBytes = 0
  private batchLimit = firstBatchBytes

  /** `moved` gathers the hash of every version that is sent. */
  constructor(exchange: Exchange, records: RecordReader, view: Stage, moved: Digest, level: CompressionLevel) {
    this.exchange = exchange
    this.records = records
    this.view = view
    this.moved = moved
    this.level = level
  }

  get hasLarge(): boolean {
    return this.largeKeys.size > 0
  }

  async add(page: readonly Stored[]): Promise<void> {
    for (const one of page) {
      const { version, hash } = one
      if (isLarge(version)) {
        this.largeKeys.add(version.key)
        continue
      }
      const size = sizeOf(version)
      if (this.batchBytes + size > this.batchLimit || this.batch.length === limits.maxRecordsPerBatch)
        await this.flush()
      this.batch.push(this.records.travelling(one))
      this.batchBytes += size
      this.moved.toggle(hash)
    }
    const { isLight, lanes } = this.exchange
    if (!isLight || lanes.isDueToBreathe(page.length)) await this.view.breathe()
    else this.view.check()
  }

  async flush(): Promise<void> {
    if (this.batch.length === 0) return
    const versions = this.batch.sort((a, b) => compareKeys(a.key, b.key))
    this.batch = []
    this.batchBytes = 0
    this.batchLimit = Math.min(2 * this.batchLimit, limits.maxRecordBatchBytes)
    const batch = encodeBatch(versions, this.level.quality)
    await this.level.timed(batch.length, this.exchange.send('records', { batch }))
    this.exchange.costs.recordsSent += versions.length
  }

  /** Offers what each such key holds by now, which is the version that was put off or one that supersedes it. */
  async sendLarge(): Promise<void> {
    for (const key of this.largeKeys) {
      for (const stored of this.records.ofKey(this.view.collection, key)) await this.offer(stored)
      this.largeKeys.delete(key)
    }
  }

  private async offer(stored: Stored): Promise<void> {
    const { exchange } = this
    const { hash } = stored
    const version = this.records.travelling(stored)
    const value = version.value ?? noBytes
    const head = encodeVersion({ ...version, value: version.value && noBytes })
    await exchange.send('offer', { head, hash: hashToBytes(hash), valueBytes: value.length, ageMs: version.ageMs })
    const { declined, offset } = await exchange.expect('resume')
    if (declined) return
    if (offset % limits.pieceBytes !== 0 || offset > value.length) throw malformed('a value cannot resume there')
    for (let at = offset; at < value.length; at += limits.pieceBytes) {
      const section = new ByteWriter(limits.pieceBytes + 8)
      writeSection(section, value.subarray(at, at + limits.pieceBytes), this.level.quality)
      await this.level.timed(section.length, exchange.send('piece', { section: section.finish() }))
      await this.view.breathe()
    }
    this.moved.toggle(hash)
    exchange.costs.recordsSent++
  }
}
