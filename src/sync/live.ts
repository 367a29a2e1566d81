import { asBuffer, malformed } from '../model/bytes.js'
import { hasCode, PeelsyncError } from '../model/errors.js'
import { idBytes } from '../model/hash.js'
import { limits } from '../model/limits.js'
import { type Cancel, Timer } from '../model/runtime.js'
import { Signal } from '../model/signal.js'
import { sizeOf, type Version } from '../model/version.js'
import { PeerOrigin } from '../store/origin.js'
import { receiving } from '../store/proposals.js'
import { decodeBatch, encodeBatch, isLarge } from './batch.js'
import { checkShared } from './compare-step.js'
import { usualQuality } from './effort.js'
import type { Replica, Terms } from './exchange-context.js'
import type { Ids, Push } from './messages.generated.js'
import type { Wants } from './wants.js'
import type { Wire } from './wire.js'

const { maxLiveRecords } = limits
const maxQueuedIds = 16 * maxLiveRecords
const backloggedBytes = 1024 * 1024
const maxCommitsInFlight = 16
/** Announcements gather for a moment, so that one frame carries several. */
const announceDelayMs = 10
const answerDeadlineMs = 3_000
const maxDistrustMs = 5 * 60_000

export function fitsOnePush(versions: readonly Version[]): boolean {
  const bytes = versions.reduce((sum, version) => sum + sizeOf(version), 0)
  return versions.length <= maxLiveRecords && bytes <= limits.maxRecordBatchBytes && !versions.some(isLarge)
}

/**
 * Spreads changes over one link as they happen. It is best effort: whatever it drops or cannot carry, it leaves to an
 * exchange, and the comparison of digests catches the rest.
 */
export class Live {
  /** Ids that the peer announced have been dropped, because it was slow to deliver. */
  readonly missed = new Signal()
  private readonly replica: Replica
  private readonly terms: Terms
  private readonly wire: Wire
  private readonly wants: Wants
  private readonly needExchange: () => void
  private readonly origin: PeerOrigin
  private readonly toAnnounce = new Map<string, Set<number>>()
  /** Ids that the peer announced and we lack. Some wait for another neighbour's answer. */
  private readonly announced = new Map<string, Set<number>>()
  private readonly commits = new Set<Promise<void>>()
  private readonly announceTimer: Timer
  private readonly wantTimer: Timer
  private readonly answerTimer: Timer
  private readonly stopListening: Cancel
  private asked: number[] = []
  private distrust = { forMs: 0, untilMs: 0 }
  private closed = false

  constructor(replica: Replica, terms: Terms, wire: Wire, wants: Wants, needExchange: () => void) {
    this.replica = replica
    this.terms = terms
    this.wire = wire
    this.wants = wants
    this.needExchange = needExchange
    this.origin = new PeerOrigin(terms.peerId)
    this.announceTimer = new Timer(replica.runtime, () => this.sendAnnouncements())
    this.wantTimer = new Timer(replica.runtime, () => this.sendWant())
    this.answerTimer = new Timer(replica.runtime, () => this.giveUpOnAnswer())
    this.stopListening = wants.freed.listen(() => this.announced.size > 0 && this.wantTimer.within(this.wants.delayMs))
  }

  get isBacklogged(): boolean {
    return this.wire.backlogBytes > backloggedBytes
  }

  /** Sends a push that was encoded once for all links. */
  push(frame: Uint8Array): void {
    if (this.isBacklogged) this.needExchange()
    else void this.wire.sendEncoded(frame)
  }

  announce(collection: string, ids: readonly number[]): void {
    const theirs = this.announced.get(collection)
    const news = ids.filter((id) => !theirs?.has(id))
    if (enqueue(this.toAnnounce, collection, news)) this.announceTimer.within(announceDelayMs)
    else this.needExchange()
  }

  /** Resolves when there is room for another push, so that pushes can share a commit. */
  async onPush({ collection, batch, answersWant }: Push): Promise<void> {
    this.checkOffered(collection)
    const versions = decodeBatch(batch)
    const asked = answersWant ? this.takeAnswer() : []
    const commit = this.merge(collection, versions).finally(() => {
      this.commits.delete(commit)
      if (answersWant) this.wants.release(asked)
    })
    this.commits.add(commit)
    if (this.commits.size >= maxCommitsInFlight) await Promise.race(this.commits)
  }

  onAnnounce({ collection, ids }: Ids): void {
    this.checkOffered(collection)
    const news = decodeIds(ids)
    for (const id of news) this.toAnnounce.get(collection)?.delete(id)
    if (this.replica.runtime.monotonicMs() < this.distrust.untilMs) this.missed.emit()
    else if (enqueue(this.announced, collection, news)) this.wantTimer.within(this.wants.delayMs)
    else this.needExchange()
  }

  /** Always answers, if only with nothing, so that the peer can ask someone else at once. */
  onWant({ collection, ids }: Ids): void {
    checkShared(this.terms, collection)
    if (!this.terms.weMaySend) throw malformed('the peer asked a reader for records')
    const { store, sketches } = this.replica
    const index = sketches.peek(collection)?.index
    const rows = [...new Set(decodeIds(ids))].flatMap((id) => index?.rowsOf(id) ?? [])
    let versions: Version[] = []
    try {
      const [page = []] = this.isBacklogged ? [] : store.records.inRows(store.collection(collection), rows)
      versions = page.map((one) => one.version)
    } catch (error) {
      if (!hasCode(error, 'DAMAGED')) throw error
    }
    while (!fitsOnePush(versions)) versions = versions.slice(0, versions.length >> 1)
    if (versions.length < rows.length) this.needExchange()
    this.wire.post('push', { collection, batch: encodeBatch(versions, usualQuality), answersWant: true })
  }

  /** Resolves once the pushes that have arrived are committed. */
  async settled(): Promise<void> {
    await Promise.all(this.commits)
  }

  async close(): Promise<void> {
    this.closed = true
    this.stopListening()
    for (const timer of [this.announceTimer, this.wantTimer, this.answerTimer]) timer.stop()
    this.wants.release(this.asked.splice(0))
    await this.settled()
  }

  private checkOffered(collection: string): void {
    checkShared(this.terms, collection)
    if (!this.terms.peerMaySend) throw malformed('records came from a peer that may not send any')
  }

  private async merge(collection: string, versions: Version[]): Promise<void> {
    const { store, downloads } = this.replica
    if (versions.length === 0 || !downloads.hasRoom) return
    try {
      const { fresh } = await store.commit(collection, () => receiving(versions), this.origin)
      this.wants.notePush(versions.length, fresh)
    } catch (error) {
      if (!(error instanceof PeelsyncError)) throw error
      // The exchange meets the same fault, and reports it and backs off.
      downloads.noteFailure(error)
      this.needExchange()
    }
  }

  private sendAnnouncements(): void {
    if (this.isBacklogged) this.needExchange()
    for (const [collection, queued] of this.isBacklogged ? [] : this.toAnnounce) {
      const ids = [...queued]
      while (ids.length > 0) this.wire.post('announce', { collection, ids: encodeIds(ids.splice(0, maxLiveRecords)) })
    }
    this.toAnnounce.clear()
  }

  /** One question at a time, for ids that no other neighbour has been asked for. */
  private sendWant(): void {
    if (this.closed || this.asked.length > 0) return
    for (const [collection, queued] of this.announced) {
      const index = this.replica.sketches.peek(collection)?.index
      if (index === undefined) this.needExchange()
      for (const id of queued) {
        const needless =
          index === undefined || index.has(id) || this.wants.hadLately(id) || !this.replica.downloads.hasRoom
        if (needless) queued.delete(id)
        else if (this.asked.length < maxLiveRecords && this.wants.claim(id) && queued.delete(id)) this.asked.push(id)
      }
      if (queued.size === 0) this.announced.delete(collection)
      if (this.asked.length === 0) continue
      this.wire.post('want', { collection, ids: encodeIds(this.asked) })
      this.answerTimer.restart(answerDeadlineMs)
      return
    }
  }

  private takeAnswer(): number[] {
    if (this.asked.length > 0) this.distrust.forMs = 0
    this.answerTimer.stop()
    return this.asked.splice(0)
  }

  /** A peer that announces and does not deliver is not believed for a while, longer each time. */
  private giveUpOnAnswer(): void {
    const forMs = Math.min(2 * this.distrust.forMs || answerDeadlineMs, maxDistrustMs)
    this.distrust = { forMs, untilMs: this.replica.runtime.monotonicMs() + forMs }
    this.announced.clear()
    this.missed.emit()
    this.wants.release(this.asked.splice(0))
  }
}

/** False if the queues are full. */
function enqueue(queues: Map<string, Set<number>>, collection: string, ids: readonly number[]): boolean {
  let total = ids.length
  for (const queue of queues.values()) total += queue.size + 1
  if (total > maxQueuedIds) return false
  const queue = queues.get(collection) ?? new Set()
  for (const id of ids) queue.add(id)
  queues.set(collection, queue)
  return true
}

function encodeIds(ids: readonly number[]): Uint8Array {
  const bytes = Buffer.alloc(ids.length * idBytes)
  ids.forEach((id, i) => bytes.writeUIntBE(id, i * idBytes, idBytes))
  return bytes
}

function decodeIds(bytes: Uint8Array): number[] {
  const length = bytes.length / idBytes
  if (!Number.isInteger(length) || length > maxLiveRecords) throw malformed('a list of ids has an impossible length')
  return Array.from({ length }, (_, i) => asBuffer(bytes).readUIntBE(i * idBytes, idBytes))
}
