import { raceSignal } from 'race-signal'
import { type Backoff, backoffMs } from '../model/backoff.js'
import { asBuffer, malformed } from '../model/bytes.js'
import { failure, hasCode, PeelsyncError } from '../model/errors.js'
import { jittered, type Runtime, sleep, Timer } from '../model/runtime.js'
import { Signal } from '../model/signal.js'
import type { SyncStore } from '../store/replica/for-sync.js'
import type { Commit } from '../store/store.js'
import type { Downloads } from './admission/downloads.js'
import type { SaltLimit } from './admission/salt-limit.js'
import { Round, type RoundOptions } from './exchange/round.js'
import { ExchangeRunner } from './exchange/runner.js'
import { restMsOf, type Tuning } from './exchange/tuning.js'
import type { Gathering } from './live/gathering.js'
import { LiveReceiver } from './live/receiver.js'
import { LiveSender } from './live/sender.js'
import { Uploader } from './live/uploader.js'
import { Vouches } from './live/vouches.js'
import type { Wants } from './live/wants.js'
import { LiveWindow } from './live/window.js'
import { Agreement } from './peer/agreement.js'
import type { PeerClock } from './peer/clock.js'
import type { Terms } from './peer/terms.js'
import { dueAtMs, type Moment, type Schedule, type ScheduleEvent, startSchedule, step } from './schedule.js'
import { isTransient, StalledError } from './wire/aborts.js'
import type { Kind } from './wire/frames.js'
import type { Check } from './wire/messages.generated.js'
import { queueLimits } from './wire/queue-limits.js'
import type { Ahead, ExchangeReport } from './wire/report.js'
import type { Incoming, Wire } from './wire/wire.js'

/** What live messages cannot carry tends to come in runs, which one exchange after a pause takes together. */
const afterLiveMs = 250
/** A caller is waiting, so an explicit sync asks a busy peer again sooner than the schedule does. */
const busyRetries: Backoff = { firstMs: 30, mostMs: 1_000 }

const tellsDigest: ReadonlySet<Kind> = new Set(['check', 'open', 'summary', 'vouch'])

export interface LinkSyncParts {
  readonly terms: Terms
  readonly wire: Wire
  readonly clock: PeerClock
  readonly store: SyncStore
  readonly runtime: Runtime
  readonly tuning: Tuning
  /** These five are the node's, and shared by all its links. */
  readonly downloads: Downloads
  readonly salts: SaltLimit
  readonly wants: Wants
  readonly gathering: Gathering
  readonly pushed: { sent: number; received: number }
}

/** Keeps one link in sync: passes each frame to its reader, and does what the schedule says. */
export class LinkSync {
  readonly terms: Terms
  readonly agreement: Agreement
  readonly clock: PeerClock
  readonly exchanges: ExchangeRunner
  readonly sender: LiveSender
  readonly receiver: LiveReceiver
  readonly vouches: Vouches
  /** Only a lasting link that has something to upload has one. */
  readonly uploader: Uploader | undefined
  /** The link must end: the peer broke the protocol, or went silent. */
  readonly failed = new Signal<unknown>()
  /** The peer has told its digest. */
  readonly answered = new Signal()
  lastError: PeelsyncError | undefined
  /** When the two sides were last known to have had all of each other's records. */
  inSyncAtMs: number | undefined
  private readonly store: SyncStore
  private readonly runtime: Runtime
  private readonly tuning: Tuning
  private readonly wire: Wire
  private readonly timer: Timer
  private schedule: Schedule
  /** A round that failed, with the digests that it began from. */
  private unfinished: { round: Round; pair: string } | undefined
  /** The peer has told its digest only in brief, and that was not this side's. */
  private wantsDigest = false
  private hasMatched = false
  private closed = false

  constructor(parts: LinkSyncParts) {
    const { terms, wire, clock, store, runtime, tuning, downloads, salts, wants, gathering, pushed } = parts
    const agreement = new Agreement(store, terms)
    const needExchange = (): void => this.exchangeWithin(afterLiveMs)
    const countSent = (records: number): number => (pushed.sent += records)
    const countReceived = (records: number): number => (pushed.received += records)
    const window = new LiveWindow(wire, terms.capabilities.has('credit'), () => this.exchanges.current !== undefined)
    this.terms = terms
    this.wire = wire
    this.clock = clock
    this.store = store
    this.runtime = runtime
    this.tuning = tuning
    this.agreement = agreement
    this.exchanges = new ExchangeRunner({ terms, wire, store, agreement, downloads, salts, runtime, tuning })
    this.exchanges.ended.listen((report) => this.noteExchange(report))
    this.sender = new LiveSender({
      terms,
      window,
      store,
      wants,
      runtime,
      needExchange,
      countSent,
      briefAfter: (name) => this.briefAfter(name),
    })
    this.receiver = new LiveReceiver({
      terms,
      wire,
      store,
      downloads,
      wants,
      gathering,
      runtime,
      needExchange,
      countReceived,
      hearBrief: (brief) => this.answerBrief(brief),
    })
    this.vouches = new Vouches({ terms, wire, store, needExchange })
    if (!terms.uploads.isEmpty && !terms.oneOff) {
      this.uploader = new Uploader(runtime, () =>
        new Round(store, terms, this.exchanges, { uploads: 'only' }).attempt(),
      )
      this.uploader.soon()
    }
    if (clock.agrees) store.vouching.trustWallClock(clock.skewMs)
    this.vouches.start()
    this.receiver.missed.listen(() => this.tell({ kind: 'lost' }))
    this.schedule = startSchedule(this.moment())
    this.timer = new Timer(runtime, () => this.tell({ kind: 'tick', agrees: this.isSettled }))
    this.timer.restart(tuning.heartbeatMs)
    if (terms.isDialler && this.canSync(undefined)) this.exchangeWithin(0)
    else this.tell({ kind: 'changed' })
  }

  /** Resolves when the link may read its next frame. Throws if the peer broke the protocol. */
  async handle(incoming: Incoming): Promise<void> {
    const { message } = incoming
    if (this.wire.backlogBytes > queueLimits.maxBytes) throw malformed('the peer keeps asking and does not read')
    // The digest in these was taken after the pushes before them were sent.
    if (tellsDigest.has(message.kind)) await this.receiver.settled()
    if (incoming.exchange !== 0) await this.exchanges.deliver(incoming)
    else if (message.kind === 'check') this.onCheck(message.body)
    else if (message.kind === 'receipt') this.agreement.noteReceipt(message.body.collection)
    else if (message.kind === 'vouch' && !this.closed) await this.vouches.hear(message.body)
    else if (this.terms.oneOff || this.closed) return
    else if (message.kind === 'push') await this.receiver.onPush(message.body, incoming.bytes)
    else if (message.kind === 'announce') {
      this.sender.withdraw(message.body.collection, this.receiver.onAnnounce(message.body, incoming.bytes))
    } else if (message.kind === 'want') this.sender.onWant(message.body)
    else if (message.kind === 'credit') this.sender.onCredit(message.body.bytes)
    else throw malformed(`"${message.kind}" came outside an exchange`)
  }

  /** Whether records of this collection, or of any, can move over the link. */
  canSync(collection: string | undefined): boolean {
    return this.obstacleTo(collection) === undefined
  }

  refusalToSync(collection: string | undefined): PeelsyncError {
    return failure('NOT_ALLOWED', `There is nothing to sync with ${this.terms.label}: ${this.obstacleTo(collection)}.`)
  }

  /** Syncs now, waiting its turn if either side is busy. Resolves, with where a reader is ahead, once digests confirm it. */
  async run(options: RoundOptions): Promise<ReadonlyMap<string, Ahead>> {
    if (!this.canSync(options.collection)) throw this.refusalToSync(options.collection)
    const round = new Round(this.store, this.terms, this.exchanges, { ...options, uploads: 'too' })
    const { runtime, store, tuning } = this
    let progress = { mark: -1, atMs: 0 }
    for (let failures = 1; ; failures++) {
      try {
        await round.attempt()
        if (!options.dryRun) this.lastError = undefined
        if (!options.dryRun && options.collection === undefined && round.ahead.size === 0) this.noteInSync()
        return round.ahead
      } catch (error) {
        options.signal?.throwIfAborted()
        if (!isTransient(error) && !hasCode(error, 'DAMAGED')) throw error
        const mark = store.lastRow + (options.costs?.recordsSent ?? 0)
        if (mark !== progress.mark) progress = { mark, atMs: runtime.monotonicMs() }
        if (runtime.monotonicMs() - progress.atMs > tuning.stallMs) throw error
        await raceSignal(sleep(runtime, jittered(runtime, backoffMs(busyRetries, failures))), options.signal)
      }
    }
  }

  /** A collection that this link shares has changed here. */
  noteCommit(commit: Commit): void {
    if (commit.origin === this.receiver.origin) this.agreement.notePush(commit)
    this.tell({ kind: 'changed' })
  }

  /** A collection's versions have changed other than by a commit. */
  noteRebuild(collection: string): void {
    this.agreement.noteLoss(collection)
    this.tell({ kind: 'changed' })
    this.exchangeWithin(0)
  }

  announce(collection: string, ids: readonly number[]): void {
    this.sender.announce(collection, this.receiver.notAnnouncedByPeer(collection, ids))
  }

  exchangeWithin(withinMs: number): void {
    if (this.canSync(undefined)) this.tell({ kind: 'needed', withinMs })
  }

  /** A download that may have kept this link waiting is over. */
  retrySoon(): void {
    this.tell({ kind: 'download ended' })
  }

  sendCheck({ wantsReply = false, tellsTime = false } = {}): void {
    if (this.wire.backlogBytes > queueLimits.chatterBytes) return
    const { hasJumped } = this.clock
    this.wire.post('check', {
      ...this.agreement.tell(),
      wantsReply: wantsReply || this.wantsDigest || (hasJumped && !tellsTime),
      wallMs: hasJumped || tellsTime ? this.clock.tell(!tellsTime) : 0,
      exchangeBytes: this.exchanges.current === undefined ? 0 : this.wire.exchangeBytesReceived,
    })
  }

  async close(reason: unknown): Promise<void> {
    this.closed = true
    this.timer.stop()
    this.sender.close()
    this.uploader?.close()
    await Promise.all([this.receiver.close(), this.exchanges.close(reason)])
  }

  private noteInSync(): void {
    if (this.canSync(undefined) || !this.terms.accepts.isEmpty) this.inSyncAtMs = this.runtime.monotonicMs()
  }

  private get isSettled(): boolean {
    return !this.canSync(undefined) || this.agreement.agrees
  }

  private obstacleTo(collection: string | undefined): string | undefined {
    const { terms } = this
    if (collection === undefined ? !terms.uploads.isEmpty : terms.uploads.covers(collection)) return undefined
    if (terms.shared.isEmpty) return 'it shares no collection with this node'
    if (terms.sends.isEmpty && terms.takes.isEmpty) return 'both are readers'
    const isShared = collection === undefined || terms.shared.covers(collection)
    return isShared ? undefined : 'it does not share that collection with this node'
  }

  private moment(): Moment {
    const { runtime, tuning } = this
    return { nowMs: runtime.monotonicMs(), heartbeatMs: tuning.heartbeatMs, random: runtime.random() }
  }

  /** A one-off link does nothing unasked but keep its heartbeat. */
  private tell(event: ScheduleEvent): void {
    if (this.closed || (this.terms.oneOff && event.kind !== 'tick')) return
    const moment = this.moment()
    const { schedule, actions } = step(this.schedule, event, moment)
    this.schedule = schedule
    this.timer.within(dueAtMs(schedule, moment.heartbeatMs) - moment.nowMs)
    for (const action of actions) {
      if (action === 'exchange') void this.runRound()
      else if (action === 'heartbeat') this.beat()
      else this.sendCheck()
    }
  }

  private beat(): void {
    const { stallMs, heartbeatMs } = this.tuning
    const leftMs = stallMs - this.wire.silentForMs()
    // A peer with a longer timeout may rest for longer than this side waits, so it is asked in time.
    if (leftMs > 0) this.sendCheck({ wantsReply: this.hasMatched && leftMs < 1.25 * heartbeatMs })
    else this.failed.emit(failure('TIMEOUT', `The peer has been silent for ${stallMs / 1000} seconds.`))
  }

  private onCheck(check: Check): void {
    const { wire } = this
    const { wantsReply, wallMs, exchangeBytes } = check
    if (this.closed) return
    if (check.brief.length > 0) return void this.hearBrief(check.brief)
    wire.exchangeBytesConfirmed = Math.max(wire.exchangeBytesConfirmed, Math.min(exchangeBytes, wire.exchangeBytesSent))
    this.wantsDigest = false
    this.clock.hear(wallMs)
    if (wallMs !== 0 && this.clock.agrees) this.store.vouching.trustWallClock(this.clock.skewMs)
    const owesReply = this.agreement.hear(check)
    if (wantsReply || owesReply) this.sendCheck({ tellsTime: wantsReply && wallMs !== 0 })
    this.noteComparison()
  }

  private briefAfter(collection: string): Uint8Array | undefined {
    const brief = this.agreement.tellBrief(collection)
    if (brief !== undefined) this.tell({ kind: 'told' })
    return brief === undefined ? undefined : Buffer.from(brief, 'latin1')
  }

  /** One small check is both the push's receipt and this side's digest. If the two differ, whole checks follow. */
  private answerBrief(brief: Uint8Array): void {
    this.wantsDigest = !this.hearBrief(brief)
    if (this.wantsDigest) return this.tell({ kind: 'changed' })
    if (this.wire.backlogBytes > queueLimits.chatterBytes) return
    this.wire.post('check', { brief })
    this.tell({ kind: 'told' })
  }

  private hearBrief(brief: Uint8Array): boolean {
    if (!this.agreement.hearBrief(asBuffer(brief).toString('latin1'))) return false
    // A heartbeat also tells the progress of an exchange, and a clock that has been set.
    if (this.exchanges.current === undefined && !this.clock.hasJumped) {
      this.tell({ kind: 'matched', restMs: this.terms.mayRest ? restMsOf(this.tuning) : 0 })
    }
    this.hasMatched = true
    this.noteComparison()
    return true
  }

  private noteComparison(): void {
    const agrees = this.isSettled
    if (this.agreement.inSync) this.noteInSync()
    if (this.agreement.inSync) this.vouches.askAgain()
    if (agrees) this.unfinished = undefined
    if (agrees && (this.uploader === undefined || this.agreement.inSync)) this.lastError = undefined
    if (agrees || this.exchanges.current === undefined) this.tell({ kind: 'compared', agrees })
    this.answered.emit()
  }

  private noteExchange({ error, costs }: ExchangeReport): void {
    if (hasCode(error, 'MALFORMED')) this.failed.emit(error)
    // With no heartbeat either, it is the line that has failed and not the peer.
    else if (error instanceof StalledError && this.wire.silentForMs() > this.tuning.stallMs / 2) {
      this.failed.emit(error)
    } else if (this.exchanges.keepFailing) {
      this.failed.emit(malformed('its exchanges keep stalling or failing to confirm'))
    }
    if (error instanceof PeelsyncError && !isTransient(error)) this.lastError = error
    if (costs.methods.length > 0) this.tell({ kind: 'changed' })
  }

  private async runRound(): Promise<void> {
    const pair = this.agreement.state
    const noteConfirmed = this.agreement.beginRound()
    // While neither side has changed, what a failed round confirmed still stands. A new round would exchange those
    // collections again, and if their ids collide, spend on them the one salted exchange that the others wait for.
    const round =
      this.unfinished?.pair === pair ? this.unfinished.round : new Round(this.store, this.terms, this.exchanges, {})
    this.unfinished = undefined
    try {
      await round.attempt()
      this.lastError = undefined
      noteConfirmed()
      if (round.ahead.size === 0) this.noteInSync()
      this.tell({ kind: 'confirmed', agrees: this.agreement.inSync })
    } catch (error) {
      this.unfinished = { round, pair }
      this.tell({ kind: isTransient(error) ? 'busy' : 'failed' })
    }
  }
}
