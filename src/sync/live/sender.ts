import { malformed } from '../../model/bytes.js'
import { hasCode } from '../../model/errors.js'
import { limits } from '../../model/limits.js'
import { type Runtime, Timer } from '../../model/runtime.js'
import { sizeOf, type Version } from '../../model/version.js'
import type { SyncStore } from '../../store/replica/for-sync.js'
import type { RowNumber } from '../../store/tables/places.js'
import type { Stored } from '../../store/tables/version-table.js'
import { checkShared, type Terms } from '../peer/terms.js'
import { encodeBatch, isLarge } from '../wire/batch.js'
import { usualQuality } from '../wire/compression.js'
import { type Draft, encodeFrame } from '../wire/frames.js'
import { decodeIds, encodeIds } from '../wire/ids.js'
import type { Ids } from '../wire/messages.generated.js'
import { queueLimits } from '../wire/queue-limits.js'
import { enqueue, maxQuestionsOf, maxWaiting } from './waiting.js'
import type { Wants } from './wants.js'
import type { LiveWindow } from './window.js'

const { maxLiveRecords } = limits
/** Announcements gather for a moment, so that one frame carries several. */
const announceDelayMs = 10
const lookAtQueueMs = 50

export function fitsOnePush(versions: readonly Version[]): boolean {
  const bytes = versions.reduce((sum, version) => sum + sizeOf(version), 0)
  return versions.length <= maxLiveRecords && bytes <= limits.maxRecordBatchBytes && !versions.some(isLarge)
}

export function encodePush(
  collection: string,
  versions: readonly Version[],
  more?: Pick<Draft<'push'>, 'answersWant' | 'gap'>,
): Uint8Array {
  return encodeFrame('push', { collection, batch: encodeBatch(versions, usualQuality), ...more })
}

export interface SenderParts {
  readonly terms: Terms
  readonly window: LiveWindow
  readonly store: Pick<SyncStore, 'collection' | 'records' | 'idIndex'>
  readonly wants: Pick<Wants, 'rowsOf'>
  readonly runtime: Runtime
  readonly needExchange: () => void
  readonly countSent: (records: number) => void
}

/**
 * Tells one peer of changes as they happen. While the link has no room it keeps only their rows, one for each key, so
 * a key that is rewritten faster than the line can carry sends its latest value. What it cannot carry or has no room
 * to remember, it leaves to an exchange.
 */
export class LiveSender {
  private readonly parts: SenderParts
  private readonly timer: Timer
  /** The row of each key's latest write, by collection. Both levels are served in turn, the longest waiting first. */
  private readonly toPush = new Map<string, Map<string, RowNumber>>()
  private readonly toAnnounce = new Map<string, Set<number>>()
  private readonly toAnswer = new Map<string, number[]>()

  constructor(parts: SenderParts) {
    this.parts = parts
    this.timer = new Timer(parts.runtime, () => this.flush())
  }

  /** `frame` holds these writes, and was encoded once for all links. */
  push(collection: string, written: readonly Stored[], frame: Uint8Array): void {
    if (this.toPush.size === 0 && frame.length <= queueLimits.liveBytes && this.parts.window.hasRoom) {
      this.sendPush(frame, written.length)
      return
    }
    const rows = this.toPush.get(collection) ?? new Map<string, RowNumber>()
    for (const { version, row } of written) rows.set(version.key, row)
    this.toPush.set(collection, rows)
    if ([...this.toPush.values()].reduce((sum, { size }) => sum + size, 0) > maxWaiting) {
      this.toPush.clear()
      this.parts.needExchange()
    }
    this.flush()
  }

  announce(collection: string, ids: readonly number[]): void {
    if (enqueue(this.toAnnounce, collection, ids)) this.timer.within(announceDelayMs)
    else this.parts.needExchange()
  }

  /** The peer has announced these itself. */
  withdraw(collection: string, ids: readonly number[]): void {
    for (const id of ids) this.toAnnounce.get(collection)?.delete(id)
  }

  /** Always answers, if only with nothing, so that the peer can ask someone else at once. */
  onWant({ collection, ids }: Ids): void {
    checkShared(this.parts.terms, collection)
    if (!this.parts.terms.sends.covers(collection)) throw malformed('the peer asked a reader for records')
    // A peer asks again only once it has given up on the answer before.
    const isFull = this.toAnswer.size >= maxQuestionsOf(this.parts.terms)
    const [givenUp] = isFull && !this.toAnswer.has(collection) ? this.toAnswer.keys() : [collection]
    if (this.toAnswer.delete(givenUp)) this.sendPush(encodePush(givenUp, [], { answersWant: true }), 0)
    this.toAnswer.set(collection, decodeIds(ids))
    this.flush()
  }

  onCredit(bytes: number): void {
    this.parts.window.credit(bytes)
    this.flush()
  }

  close(): void {
    this.timer.stop()
  }

  private get isWaiting(): boolean {
    return this.toAnswer.size > 0 || this.toAnnounce.size > 0 || this.toPush.size > 0
  }

  /** Each kind gets its turn whenever there is room, so that none can keep the others out. */
  private flush(): void {
    while (this.isWaiting && this.parts.window.hasRoom) {
      this.sendAnswer()
      this.sendAnnouncements()
      this.sendNextPush()
    }
    if (this.isWaiting && this.parts.window.waitsForQueue) this.timer.within(lookAtQueueMs)
  }

  private sendAnswer(): void {
    if (this.toAnswer.size === 0) return
    const [[collection, ids]] = this.toAnswer
    this.toAnswer.delete(collection)
    const index = this.parts.store.idIndex(collection)
    const rows = [...new Set(ids)].flatMap((id) => index?.rowsOf(id) ?? this.parts.wants.rowsOf(id, collection))
    const page = this.firstPageOf(collection, rows)
    // Without the index, a row that is missing has most likely been superseded.
    const hasMore = index !== undefined && page.length < rows.length
    let versions = page.map((one) => this.parts.store.records.travelling(one))
    while (!fitsOnePush(versions)) versions = versions.slice(0, versions.length >> 1)
    if (versions.length < page.length || hasMore) this.parts.needExchange()
    this.sendPush(encodePush(collection, versions, { answersWant: true }), versions.length)
  }

  private sendAnnouncements(): void {
    for (const [collection, queued] of this.toAnnounce) {
      for (const ids = [...queued]; ids.length > 0;) {
        this.parts.window.send(encodeFrame('announce', { collection, ids: encodeIds(ids.splice(0, maxLiveRecords)) }))
      }
    }
    this.toAnnounce.clear()
  }

  private sendNextPush(): void {
    if (this.toPush.size === 0) return
    const [[collection, rows]] = this.toPush
    const next = [...rows].slice(0, maxLiveRecords)
    const versions: Version[] = []
    let bytes = 0
    const page = this.firstPageOf(
      collection,
      next.map(([, row]) => row),
    )
    for (const one of page) {
      const version = this.parts.store.records.travelling(one)
      if ((bytes += sizeOf(version)) > queueLimits.liveBytes && versions.length > 0) break
      versions.push(version)
    }
    // A row that is gone has been superseded by a version that is sent on its own account.
    const lastKey = versions.at(-1)?.key
    for (const [key] of next) if (rows.delete(key) && key === lastKey) break
    this.toPush.delete(collection)
    if (rows.size > 0) this.toPush.set(collection, rows)
    if (versions.length > 0) this.sendPush(encodePush(collection, versions), versions.length)
  }

  private sendPush(frame: Uint8Array, records: number): void {
    this.parts.window.send(frame)
    this.parts.countSent(records)
  }

  private firstPageOf(collection: string, rows: readonly RowNumber[]): Stored[] {
    const { store } = this.parts
    try {
      const [page = []] = store.records.inRows(store.collection(collection), rows)
      return page
    } catch (error) {
      if (!hasCode(error, 'DAMAGED', 'STORAGE_FAILED')) throw error
      // The exchange meets the same fault, and reports it.
      this.parts.needExchange()
      return []
    }
  }
}
