import { malformed } from '../../model/bytes.js'
import { hasCode } from '../../model/errors.js'
import { limits } from '../../model/limits.js'
import { type Runtime, Timer } from '../../model/runtime.js'
import { sizeOf } from '../../model/version.js'
import type { SyncStore } from '../../store/replica/for-sync.js'
import type { RowNumber } from '../../store/tables/places.js'
import type { Stored } from '../../store/tables/version-table.js'
import { checkShared, type Terms } from '../peer/terms.js'
import { type Draft, encodeFrame } from '../wire/frames.js'
import { decodeIds, encodeIds } from '../wire/ids.js'
import type { Ids } from '../wire/messages.generated.js'
import { queueLimits } from '../wire/queue-limits.js'
import { Slots } from '../wire/slots.js'
import { fitsOnePush, Pushed } from './pushes.js'
import { enqueue, maxQuestionsOf, maxWaiting } from './waiting.js'
import type { Wants } from './wants.js'
import type { LiveWindow } from './window.js'

const { maxLiveRecords } = limits
/** Announcements gather for a moment, so that one frame carries several. */
const announceDelayMs = 10
const lookAtQueueMs = 50

/** A key's latest write, and how many before it were never sent. */
interface Waiting {
  readonly row: RowNumber
  readonly skipped: number
}

export interface SenderParts {
  readonly terms: Terms
  readonly window: LiveWindow
  readonly store: Pick<SyncStore, 'collection' | 'records' | 'idIndex'>
  readonly wants: Pick<Wants, 'rowsOf'>
  readonly runtime: Runtime
  readonly needExchange: () => void
  readonly countSent: (records: number) => void
  /** The brief digest to send with these writes in place of a check, if the link is in a state for that. */
  readonly briefAfter: (collection: string) => Uint8Array | undefined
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
  private readonly toPush = new Map<string, Map<string, Waiting>>()
  private readonly toAnnounce = new Map<string, Set<number>>()
  private readonly toAnswer = new Map<string, { ids: number[]; whole: boolean }>()
  private readonly slots = new Slots()

  constructor(parts: SenderParts) {
    this.parts = parts
    this.timer = new Timer(parts.runtime, () => this.flush())
  }

  /** `gap` is that of the frame, and holds only if these writes go at once and together. */
  push(pushed: Pushed, gap: number | undefined): void {
    const { collection, versions } = pushed
    const { terms, window, briefAfter } = this.parts
    if (
      this.toPush.size === 0 &&
      window.hasRoom &&
      pushed.bodyFor(terms.protocol).batch.length <= queueLimits.liveBytes
    ) {
      this.send(pushed, terms.protocol > 1 ? { gap, brief: briefAfter(collection) } : {})
      return
    }
    const rows = this.toPush.get(collection) ?? new Map<string, Waiting>()
    for (const { version, row } of versions)
      rows.set(version.key, { row, skipped: (rows.get(version.key)?.skipped ?? -1) + 1 })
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
  onWant({ collection, ids, whole }: Ids): void {
    checkShared(this.parts.terms, collection)
    if (!this.parts.terms.sends.covers(collection)) throw malformed('the peer asked a reader for records')
    // A peer asks again only once it has given up on the answer before.
    const isFull = this.toAnswer.size >= maxQuestionsOf(this.parts.terms)
    const [givenUp] = isFull && !this.toAnswer.has(collection) ? this.toAnswer.keys() : [collection]
    if (this.toAnswer.delete(givenUp)) this.answer(givenUp, [], true)
    this.toAnswer.set(collection, { ids: decodeIds(ids), whole })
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
    const [[collection, { ids, whole }]] = this.toAnswer
    this.toAnswer.delete(collection)
    const index = this.parts.store.idIndex(collection)
    const rows = [...new Set(ids)].flatMap((id) => index?.rowsOf(id) ?? this.parts.wants.rowsOf(id, collection))
    const page = this.firstPageOf(collection, rows)
    // Without the index, a row that is missing has most likely been superseded.
    const hasMore = index !== undefined && page.length < rows.length
    let versions = page
    while (!fitsOnePush(versions.map(({ version }) => version))) versions = versions.slice(0, versions.length >> 1)
    if (versions.length < page.length || hasMore) this.parts.needExchange()
    this.answer(collection, versions, whole)
  }

  private answer(collection: string, versions: readonly Stored[], whole: boolean): void {
    this.send(new Pushed(collection, versions, this.parts.store.records, () => (whole ? Infinity : 0)), {
      answersWant: true,
    })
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
    const versions: Stored[] = []
    let bytes = 0
    const page = this.firstPageOf(
      collection,
      next.map(([, { row }]) => row),
    )
    for (const one of page) {
      if ((bytes += sizeOf(one.version)) > queueLimits.liveBytes && versions.length > 0) break
      versions.push(one)
    }
    // A row that is gone has been superseded by a version that is sent on its own account.
    const lastKey = versions.at(-1)?.version.key
    for (const [key] of next) if (rows.delete(key) && key === lastKey) break
    this.toPush.delete(collection)
    if (rows.size > 0) this.toPush.set(collection, rows)
    const skipped = new Map(next.map(([, waiting]) => [waiting.row, waiting.skipped]))
    const ancestorOf = ({ row }: Stored): number => skipped.get(row) ?? 0
    if (versions.length > 0) this.send(new Pushed(collection, versions, this.parts.store.records, ancestorOf), {})
  }

  private send(pushed: Pushed, more: Pick<Draft<'push'>, 'answersWant' | 'gap' | 'brief'>): void {
    const { collection, versions } = pushed
    const { batch, edits, isPlain } = pushed.bodyFor(this.parts.terms.protocol)
    const packed = isPlain ? this.slots.pack(collection, batch) : { collection, batch }
    this.parts.window.send(encodeFrame('push', { ...packed, edits, ...more }))
    this.parts.countSent(versions.length)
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
