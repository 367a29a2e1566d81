import { type Backoff, backoffMs } from '../../model/backoff.js'
import { malformed } from '../../model/bytes.js'
import type { WriterId } from '../../model/clock.js'
import { PeelsyncError } from '../../model/errors.js'
import type { Hash } from '../../model/hash.js'
import type { Stretch } from '../../model/ledger.js'
import { limits } from '../../model/limits.js'
import { supersedes } from '../../model/merge.js'
import { type Runtime, Timer } from '../../model/runtime.js'
import { Signal } from '../../model/signal.js'
import { timeOf, type Version } from '../../model/version.js'
import { PeerOrigin } from '../../store/commit/origin.js'
import type { SyncStore } from '../../store/replica/for-sync.js'
import type { Downloads } from '../admission/downloads.js'
import { checkShared, type Terms } from '../peer/terms.js'
import { type Arrived, decodeEdited, rebuild } from '../wire/edited-batch.js'
import { decodeIds, encodeIds } from '../wire/ids.js'
import type { Ids, Push } from '../wire/messages.generated.js'
import { queueLimits } from '../wire/queue-limits.js'
import { Slots } from '../wire/slots.js'
import type { Wire } from '../wire/wire.js'
import type { Gathering } from './gathering.js'
import { enqueue, maxQuestionsOf } from './waiting.js'
import type { Wants } from './wants.js'

const { maxLiveRecords } = limits
const maxCommitsInFlight = 16
const answerDeadlineMs = 3_000
const distrusts: Backoff = { firstMs: answerDeadlineMs, mostMs: 5 * 60_000 }

export interface ReceiverParts {
  readonly terms: Terms
  readonly wire: Wire
  readonly store: Pick<SyncStore, 'receive' | 'idIndex' | 'idOf' | 'vouching' | 'collection' | 'records'>
  readonly downloads: Pick<Downloads, 'hasRoom' | 'noteFailure'>
  readonly wants: Wants
  readonly gathering: Gathering
  readonly runtime: Runtime
  readonly needExchange: () => void
  readonly countReceived: (records: number) => void
  /** The push that brought it has been committed, or given up. */
  readonly hearBrief: (brief: Uint8Array) => void
}

/**
 * Takes one peer's pushes, and asks it for what it announces. It promises nothing: whatever it drops it leaves to an
 * exchange, and the comparison of digests catches the rest.
 */
export class LiveReceiver {
  /** Ids that the peer announced have been dropped, because it was slow to deliver. */
  readonly missed = new Signal()
  readonly origin: PeerOrigin
  private readonly parts: ReceiverParts
  /** Ids that the peer announced and we lack. Some wait for another neighbour's answer. */
  private readonly announced = new Map<string, Set<number>>()
  private readonly wantedWhole = new Set<string>()
  private readonly slots = new Slots()
  private readonly liveBytes = { read: 0, credited: 0 }
  private readonly commits = new Set<Promise<void>>()
  private readonly wantTimer: Timer
  private readonly answerTimer: Timer
  private readonly askSoon = (): void => this.wantTimer.within(this.parts.wants.delayMs)
  /** The open questions, at most one for a collection. */
  private readonly asked = new Map<string, number[]>()
  private distrust = { lapses: 0, untilMs: 0 }
  private sharedId: WriterId | undefined
  private closed = false

  constructor(parts: ReceiverParts) {
    const { terms, runtime } = parts
    this.parts = parts
    this.origin = new PeerOrigin(terms.peerId, terms.peerIsConfined)
    this.wantTimer = new Timer(runtime, () => this.sendWant())
    this.answerTimer = new Timer(runtime, () => this.giveUpOnAnswer())
  }

  notAnnouncedByPeer(collection: string, ids: readonly number[]): number[] {
    const theirs = this.announced.get(collection)
    return ids.filter((id) => !theirs?.has(id))
  }

  /** Resolves when there is room for another push, so that pushes can share a commit. */
  async onPush(push: Push, frameBytes: number): Promise<void> {
    const { answersWant, gap, edits, brief } = push
    const { collection, batch } = this.slots.unpack(push)
    this.checkOffered(collection)
    this.grantCredit(frameBytes)
    const { arrived } = decodeEdited({ batch, edits })
    const asked = answersWant ? this.takeAnswer(collection) : []
    // The base of an edit may be in the push before.
    if (edits.length > 0) await this.settled()
    const commit = this.merge(collection, arrived, gap).finally(() => {
      this.commits.delete(commit)
      if (answersWant) this.parts.wants.release(asked)
      if (brief.length > 0 && !this.closed) this.parts.hearBrief(brief)
    })
    this.commits.add(commit)
    if (this.commits.size >= maxCommitsInFlight) await Promise.race(this.commits)
  }

  /** Returns the ids. */
  onAnnounce({ collection, ids }: Ids, frameBytes: number): number[] {
    this.checkOffered(collection)
    this.grantCredit(frameBytes)
    const news = decodeIds(ids)
    if (this.parts.runtime.monotonicMs() < this.distrust.untilMs) this.missed.emit()
    else if (enqueue(this.announced, collection, news)) this.askSoon()
    else this.parts.needExchange()
    return news
  }

  /** Resolves once the pushes that have arrived are committed. */
  async settled(): Promise<void> {
    await Promise.all(this.commits)
  }

  async close(): Promise<void> {
    this.closed = true
    this.parts.wants.waiting.delete(this.askSoon)
    for (const timer of [this.wantTimer, this.answerTimer]) timer.stop()
    this.dropQuestions()
    await this.settled()
  }

  private checkOffered(collection: string): void {
    checkShared(this.parts.terms, collection)
    if (!this.parts.terms.takes.covers(collection)) throw malformed('records came from a peer that may not send any')
  }

  private grantCredit(frameBytes: number): void {
    const { liveBytes } = this
    liveBytes.read += frameBytes
    if (
      !this.parts.terms.capabilities.has('credit') ||
      liveBytes.read - liveBytes.credited < queueLimits.creditEveryBytes
    )
      return
    liveBytes.credited = liveBytes.read
    this.parts.wire.post('credit', { bytes: liveBytes.read })
  }

  private async merge(collection: string, arrived: Arrived[], gap: number | undefined): Promise<void> {
    const { store, downloads } = this.parts
    if (arrived.length === 0 || !downloads.hasRoom) return
    const stretch =
      gap === undefined
        ? undefined
        : stretchOf(
            arrived.map(({ version }) => version),
            gap,
          )
    if (stretch !== undefined && this.isFromAnotherHistory(collection, stretch, gap ?? 0))
      return this.parts.needExchange()
    const departure = this.parts.gathering.next()
    if (departure !== undefined) await departure
    try {
      const versions = arrived.flatMap((one) => this.rebuilt(collection, one) ?? [])
      if (versions.length === 0) return
      const stretches = stretch !== undefined && versions.length === arrived.length ? [stretch] : []
      const { fresh } = await store.receive(collection, versions, this.origin, stretches)
      this.parts.countReceived(versions.length)
      this.parts.wants.notePush(fresh)
    } catch (error) {
      if (!(error instanceof PeelsyncError)) throw error
      // The exchange meets the same fault, and reports it and backs off.
      downloads.noteFailure(error)
      this.parts.needExchange()
    }
  }

  /** An edit of a version that is not here counts as an announcement, and the value is then asked for whole. */
  private rebuilt(name: string, arrived: Arrived): Version | undefined {
    const { store } = this.parts
    const { version, edit } = arrived
    if (edit === undefined) return version
    const collection = store.collection(name)
    const held = store.records.ofKey(collection, version.key)
    const rebuilt = rebuild(arrived, held, collection.hasher)
    if (rebuilt !== undefined || held.some((one) => supersedes(one.version, version))) return rebuilt
    this.wantedWhole.add(name)
    if (enqueue(this.announced, name, [store.idOf(edit.id as Hash)])) this.askSoon()
    else this.parts.needExchange()
    return undefined
  }

  /** Its author skips a time that is known here, so it has been rolled back. The exchange will tell it. */
  private isFromAnotherHistory(collection: string, { writer, after }: Stretch, gap: number): boolean {
    const { known } = this.parts.store.vouching.ledgerOf(collection).of(writer)
    if (after < known && known < after + gap) this.sharedId = writer
    return this.sharedId === writer
  }

  /** Asks for ids that no other neighbour has been asked for. */
  private sendWant(): void {
    const { terms, wire, wants } = this.parts
    if (this.closed) return
    for (const [collection, queued] of this.announced) {
      if (this.asked.size >= maxQuestionsOf(terms)) break
      if (this.asked.has(collection)) continue
      const ids = this.claimAmong(collection, queued)
      if (queued.size === 0) this.announced.delete(collection)
      if (ids.length === 0) continue
      this.asked.set(collection, ids)
      wire.post('want', { collection, ids: encodeIds(ids), whole: this.wantedWhole.delete(collection) })
      this.answerTimer.within(answerDeadlineMs)
    }
    if (this.announced.size > 0) wants.waiting.add(this.askSoon)
  }

  private claimAmong(collection: string, queued: Set<number>): number[] {
    const { store, wants, downloads } = this.parts
    const index = store.idIndex(collection)
    const ids: number[] = []
    for (const id of queued) {
      if (index?.has(id) || wants.hadLately(id) || !downloads.hasRoom) queued.delete(id)
      else if (ids.length < maxLiveRecords && wants.claim(id) && queued.delete(id)) ids.push(id)
    }
    return ids
  }

  private takeAnswer(collection: string): number[] {
    const ids = this.asked.get(collection)
    if (ids === undefined) return []
    this.asked.delete(collection)
    this.distrust.lapses = 0
    if (this.asked.size === 0) this.answerTimer.stop()
    else this.answerTimer.restart(answerDeadlineMs)
    return ids
  }

  /** A peer that announces and does not deliver is not believed for a while, longer each time. */
  private giveUpOnAnswer(): void {
    const lapses = this.distrust.lapses + 1
    this.distrust = { lapses, untilMs: this.parts.runtime.monotonicMs() + backoffMs(distrusts, lapses) }
    this.announced.clear()
    this.wantedWhole.clear()
    this.missed.emit()
    this.dropQuestions()
  }

  private dropQuestions(): void {
    const ids = [...this.asked.values()].flat()
    this.asked.clear()
    if (ids.length > 0) this.parts.wants.release(ids)
  }
}

/** Undefined if the claim makes no sense. */
function stretchOf(versions: readonly Version[], gap: number): Stretch | undefined {
  const { author: writer } = versions[0]
  const times = versions.map(timeOf)
  const after = Math.min(...times) - gap
  const isSound = writer !== null && after >= 0 && versions.every(({ author }) => author === writer)
  return isSound ? { writer, after, through: Math.max(...times) } : undefined
}
