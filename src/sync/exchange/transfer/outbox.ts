import { ByteWriter, malformed, noBytes } from '../../../model/bytes.js'
import { type Digest, hashToBytes } from '../../../model/hash.js'
import { compareKeys } from '../../../model/key-order.js'
import { limits } from '../../../model/limits.js'
import { encodeVersion, sizeOf, type Version } from '../../../model/version.js'
import type { Stored } from '../../../store/tables/version-table.js'
import type { View } from '../../../store/sketch/view.js'
import { encodeBatch, isLarge } from '../../wire/batch.js'
import { Effort } from '../../wire/compression.js'
import type { ExchangeContext } from '../../peer/terms.js'
import { writeSection } from '../../wire/section.js'

/** Batches start small and double, so that a link that keeps dropping still gets something committed each time. */
const firstBatchBytes = 32 * 1024

/** Sends an exchange's records: small ones in batches, large ones later and in pieces. */
export class Outbox {
  private readonly context: ExchangeContext
  private readonly view: View
  private readonly moved: Digest
  private readonly effort: Effort
  private readonly largeKeys = new Set<string>()
  private batch: Version[] = []
  private batchBytes = 0
  private batchLimit = firstBatchBytes

  /** `moved` gathers the hash of every version that is sent. */
  constructor(context: ExchangeContext, view: View, moved: Digest) {
    this.context = context
    this.view = view
    this.moved = moved
    this.effort = new Effort(context.runtime)
  }

  get hasLarge(): boolean {
    return this.largeKeys.size > 0
  }

  async add(page: readonly Stored[]): Promise<void> {
    for (const { version, hash } of page) {
      if (isLarge(version)) {
        this.largeKeys.add(version.key)
        continue
      }
      const size = sizeOf(version)
      if (this.batchBytes + size > this.batchLimit || this.batch.length === limits.maxRecordsPerBatch)
        await this.flush()
      this.batch.push(version)
      this.batchBytes += size
      this.moved.toggle(hash)
    }
    await this.view.breathe()
  }

  async flush(): Promise<void> {
    if (this.batch.length === 0) return
    const versions = this.batch.sort((a, b) => compareKeys(a.key, b.key))
    this.batch = []
    this.batchBytes = 0
    this.batchLimit = Math.min(2 * this.batchLimit, limits.maxRecordBatchBytes)
    const batch = encodeBatch(versions, this.effort.quality)
    await this.effort.timed(batch.length, this.context.talk.send('records', { batch }))
    this.context.talk.costs.recordsSent += versions.length
  }

  /** Offers what each such key holds by now, which is the version that was put off or one that supersedes it. */
  async sendLarge(): Promise<void> {
    for (const key of this.largeKeys) {
      for (const stored of this.context.store.records.ofKey(this.view.collection, key)) await this.offer(stored)
      this.largeKeys.delete(key)
    }
  }

  private async offer({ version, hash }: Stored): Promise<void> {
    const { talk } = this.context
    const value = version.value ?? noBytes
    const head = encodeVersion({ ...version, value: version.value && noBytes })
    await talk.send('offer', { head, hash: hashToBytes(hash), valueBytes: value.length })
    const { declined, offset } = await talk.expect('resume')
    if (declined) return
    if (offset % limits.pieceBytes !== 0 || offset > value.length) throw malformed('a value cannot resume there')
    for (let at = offset; at < value.length; at += limits.pieceBytes) {
      const section = new ByteWriter(limits.pieceBytes + 8)
      writeSection(section, value.subarray(at, at + limits.pieceBytes), this.effort.quality)
      await this.effort.timed(section.length, talk.send('piece', { section: section.finish() }))
      await this.view.breathe()
    }
    this.moved.toggle(hash)
    talk.costs.recordsSent++
  }
}
