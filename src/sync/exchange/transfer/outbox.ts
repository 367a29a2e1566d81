import { malformed } from '../../../model/bytes.js'
import type { Edit } from '../../../model/copy-list.js'
import type { Digest } from '../../../model/hash.js'
import { compareKeys } from '../../../model/key-order.js'
import { limits } from '../../../model/limits.js'
import { sizeOf } from '../../../model/version.js'
import type { RowNumber } from '../../../store/tables/places.js'
import type { Stored } from '../../../store/tables/version-table.js'
import { isLarge } from '../../wire/batch.js'
import { CompressionLevel } from '../../wire/compression.js'
import { encodeEdited, type Outgoing } from '../../wire/edited-batch.js'
import { decodeIds } from '../../wire/ids.js'
import { sendLarge, type Taken } from './large-values.js'
import type { ExchangeParts, Stage } from './parts.js'

/** Batches start small and double, so that a link that keeps dropping still gets something committed each time. */
const firstBatchBytes = 32 * 1024

/** Picks the edit whose base the peer most likely holds. */
export type EditChoice = (stored: Stored, edits: readonly Edit[]) => Edit | undefined

interface Queued extends Outgoing {
  readonly row: RowNumber
}

/** Sends an exchange's records: small ones in batches, as edits where it can, and large ones later. */
export class Outbox {
  private readonly parts: ExchangeParts
  private readonly stage: Stage
  private readonly moved: Digest
  private readonly choose: EditChoice | undefined
  private readonly level: CompressionLevel
  private readonly largeKeys = new Set<string>()
  /** The edits that the peer has not answered for yet, in the order of their sending. */
  private readonly unanswered: (Pick<Stored, 'row' | 'hash'> & { key: string })[] = []
  private batch: Queued[] = []
  private batchBytes = 0
  private batchLimit = firstBatchBytes

  /** `moved` gathers the hash of every version that the peer takes. Without `choose`, every value goes whole. */
  constructor(parts: ExchangeParts, stage: Stage, moved: Digest, choose: EditChoice | undefined) {
    this.parts = parts
    this.stage = stage
    this.moved = moved
    this.choose = parts.terms.protocol > 1 ? choose : undefined
    this.level = new CompressionLevel(parts.runtime)
  }

  get hasLarge(): boolean {
    return this.largeKeys.size > 0
  }

  async add(page: readonly Stored[]): Promise<void> {
    const { isLight, lanes } = this.parts.exchange
    for (let at = 0; at < page.length; at += limits.maxUnansweredEdits / 2) {
      if (this.unanswered.length + this.batch.length > limits.maxUnansweredEdits / 2 && this.hasEdits)
        await this.finish()
      await this.queue(page.slice(at, at + limits.maxUnansweredEdits / 2), this.choose)
    }
    if (!isLight || lanes.isDueToBreathe(page.length)) await this.stage.breathe()
    else this.stage.check()
  }

  /** Sends what is queued. An edit that missed goes again: against the version that the peer names, and then whole. */
  async finish(): Promise<void> {
    await this.flush()
    for (let mayEdit = true; this.unanswered.length > 0; mayEdit = false) {
      const held = await this.askAboutEdits()
      const choose: EditChoice = ({ row }, edits) => edits.find(({ baseId }) => held.get(row)?.ids.includes(baseId))
      for (const page of this.parts.store.records.inRows(this.stage.collection, [...held.keys()])) {
        for (const { row } of page) held.set(row, { ids: held.get(row)?.ids ?? [], key: undefined })
        await this.queue(page, mayEdit ? choose : undefined)
      }
      // What has been overwritten meanwhile is owed as whatever took its place.
      for (const { key } of held.values()) {
        if (key !== undefined) await this.queue(this.parts.store.records.ofKey(this.stage.collection, key), undefined)
      }
      await this.flush()
    }
  }

  /** Offers what each such key holds by now, which is the version that was put off or one that supersedes it. */
  async sendLarge(): Promise<void> {
    const { stage, level, parts } = this
    let taken: Taken = 'not'
    for (const key of this.largeKeys) {
      for (const stored of parts.store.records.ofKey(stage.collection, key)) {
        const mayEdit = this.choose !== undefined
        taken = await sendLarge(parts, stored, { stage, level, mayEdit, expectsWhole: taken === 'whole' })
        if (taken === 'not') continue
        this.moved.toggle(stored.hash)
        parts.exchange.costs.recordsSent++
      }
      this.largeKeys.delete(key)
    }
  }

  private get hasEdits(): boolean {
    return this.unanswered.length > 0 || this.batch.some(({ copies }) => copies !== undefined)
  }

  private async queue(page: readonly Stored[], choose: EditChoice | undefined): Promise<void> {
    const { records } = this.parts.store
    const editsByRow = choose && records.editsOf(page)
    for (const one of page) {
      const { version, hash, row } = one
      if (isLarge(version)) {
        this.largeKeys.add(version.key)
        continue
      }
      const size = sizeOf(version)
      if (this.batchBytes + size > this.batchLimit || this.batch.length === limits.maxRecordsPerBatch)
        await this.flush()
      const edits = editsByRow?.get(row)
      this.batch.push({ version: records.travelling(one), hash, row, copies: edits && choose?.(one, edits)?.copies })
      this.batchBytes += size
      this.moved.toggle(hash)
    }
  }

  private async flush(): Promise<void> {
    if (this.batch.length === 0) return
    const { exchange } = this.parts
    const queued = this.batch.sort((a, b) => compareKeys(a.version.key, b.version.key))
    this.batch = []
    this.batchBytes = 0
    this.batchLimit = Math.min(2 * this.batchLimit, limits.maxRecordBatchBytes)
    for (const { copies, row, hash, version } of queued)
      if (copies !== undefined) this.unanswered.push({ row, hash, key: version.key })
    const records = encodeEdited(queued, this.level.quality)
    await this.level.timed(records.batch.length, exchange.send('records', records))
    exchange.costs.recordsSent += queued.length
  }

  /** By the row of each edit that missed: its key, and the ids that the peer holds of that. */
  private async askAboutEdits(): Promise<Map<RowNumber, { ids: number[]; key: string | undefined }>> {
    const { exchange } = this.parts
    const asked = this.unanswered.splice(0)
    await exchange.send('missed', {})
    const missed = new Map<RowNumber, { ids: number[]; key: string | undefined }>()
    let last = -1
    for (const { index, held } of (await exchange.expect('missed')).misses) {
      if (index <= last || index >= asked.length) throw malformed('an edit is said to have missed that was not sent')
      const { row, hash, key } = asked[(last = index)]
      this.moved.toggle(hash)
      exchange.costs.recordsSent--
      missed.set(row, { ids: decodeIds(held), key })
    }
    return missed
  }
}
