import { malformed } from '../model/bytes.js'
import { failure, hasCode, PeelsyncError } from '../model/errors.js'
import type { Hash } from '../model/hash.js'
import { jittered, sleep, Timer } from '../model/runtime.js'
import { abortable, Signal } from '../model/signal.js'
import { isTransient, StalledError } from './aborts.js'
import { combinedDigest, digestFromWire, digestToWire, sharedCollections } from './compare-step.js'
import type { Replica, Terms } from './exchange-context.js'
import { Exchanges } from './exchanges.js'
import type { FallbackLimit } from './fallback-limit.js'
import { Live } from './live.js'
import type { Check } from './messages.generated.js'
import { Mismatch, settleMs } from './mismatch.js'
import { Round, type RoundOptions } from './round.js'
import type { Wants } from './wants.js'
import type { Incoming, Wire } from './wire.js'

/** After the last change, the time until the two sides compare digests again. */
const quietMs = 300
/** Exchanges wait for room and live messages are dropped long before this, so only a flood of questions gets here. */
const maxBacklogBytes = 4 * 1024 * 1024
const firstRetryMs = 250
const maxBusyRetryMs = 8_000
const maxRetryMs = 60_000

export interface SessionShared extends Replica {
  readonly wants: Wants
  readonly fallbacks: FallbackLimit
}

/** Keeps one link in sync: decides when to compare and when to exchange, and passes each frame to its reader. */
export class Session {
  readonly terms: Terms
  readonly exchanges: Exchanges
  readonly live: Live
  /** The link must end: the peer broke the protocol, or went silent. */
  readonly failed = new Signal<unknown>()
  /** The peer has told its digest. */
  readonly answered = new Signal()
  lastError: PeelsyncError | undefined
  private readonly replica: Replica
  private readonly wire: Wire
  private readonly heartbeat: Timer
  private readonly quiet: Timer
  private readonly roundTimer: Timer
  private readonly mismatch: Mismatch
  private peerDigest: Hash | undefined
  /** With a reader, digests can differ and all be well. This is the pair that an exchange last found so. */
  private acceptedPair: string | undefined
  /** A round that failed, with the digests that it began from. */
  private unfinished: { round: Round; pair: string } | undefined
  private roundState: 'idle' | 'running' | 'due again' = 'idle'
  private failures = 0
  private closed = false

  constructor(shared: SessionShared, terms: Terms, wire: Wire) {
    const { runtime, tuning } = shared
    this.replica = shared
    this.terms = terms
    this.wire = wire
    this.exchanges = new Exchanges(shared, terms, wire, shared.fallbacks)
    this.mismatch = new Mismatch(runtime, tuning.heartbeatMs, () => this.inSync || this.exchangeWithin(0))
    this.live = new Live(shared, terms, wire, shared.wants, () => this.exchangeWithin(settleMs / 4))
    this.live.missed.listen(() => this.mismatch.noteLoss())
    this.heartbeat = new Timer(runtime, () => this.beat())
    this.quiet = new Timer(runtime, () => this.sendCheck())
    this.roundTimer = new Timer(runtime, () => void this.runRound())
    this.exchanges.ended.listen(({ error, costs }) => {
      if (hasCode(error, 'MALFORMED')) this.failed.emit(error)
      // With no heartbeat either, it is the line that has failed and not the peer.
      else if (error instanceof StalledError && wire.silentForMs() > tuning.stallMs / 2) this.failed.emit(error)
      else if (this.exchanges.keepFailing)
        this.failed.emit(malformed('its exchanges keep stalling or failing to confirm'))
      if (error instanceof PeelsyncError && !isTransient(error)) this.lastError = error
      if (costs.methods.length > 0) this.changed()
    })
    this.heartbeat.restart(tuning.heartbeatMs)
    if (terms.oneOff) return
    if (terms.isDialler) this.exchangeWithin(0)
    else this.changed()
  }

  /** Whether the digest that the peer last told equals ours now. */
  get inSync(): boolean {
    if (!this.movesRecords) return true
    const own = this.digest()
    return this.peerDigest === own || (this.peerDigest !== undefined && this.acceptedPair === own + this.peerDigest)
  }

  /** Resolves when the link may read its next frame. Throws if the peer broke the protocol. */
  async handle(incoming: Incoming): Promise<void> {
    const { message } = incoming
    if (this.wire.backlogBytes > maxBacklogBytes) throw malformed('the peer keeps asking and does not read')
    if (incoming.exchange !== 0) await this.exchanges.deliver(incoming)
    else if (message.kind === 'check') await this.onCheck(message.body)
    else if (this.terms.oneOff) return
    else if (message.kind === 'push') await this.live.onPush(message.body)
    else if (message.kind === 'announce') this.live.onAnnounce(message.body)
    else if (message.kind === 'want') this.live.onWant(message.body)
    else throw malformed(`"${message.kind}" came outside an exchange`)
  }

  canSync(collection: string | undefined): boolean {
    return this.movesRecords && (collection === undefined || this.terms.shares(collection))
  }

  /** Syncs now, and resolves only once digests confirm it. Waits for its turn if either side is busy. */
  async sync(options: RoundOptions): Promise<void> {
    const round = new Round(this.replica, this.terms, this.exchanges, options)
    if (!this.canSync(options.collection)) {
      const why = this.movesRecords ? 'it does not share that collection with this node' : 'both are readers'
      throw failure('NOT_ALLOWED', `There is nothing to sync with ${this.terms.peerId}: ${why}.`)
    }
    const { runtime, store, tuning } = this.replica
    let progress = { mark: -1, atMs: 0 }
    for (let delayMs = firstRetryMs / 8; ; delayMs = Math.min(2 * delayMs, settleMs)) {
      try {
        await round.attempt()
        if (!options.dryRun) this.lastError = undefined
        return
      } catch (error) {
        options.signal?.throwIfAborted()
        if (!isTransient(error) && !hasCode(error, 'DAMAGED')) throw error
        const mark = store.lastRow + (options.costs?.recordsSent ?? 0)
        if (mark !== progress.mark) progress = { mark, atMs: runtime.monotonicMs() }
        if (runtime.monotonicMs() - progress.atMs > tuning.stallMs) throw error
        await abortable(sleep(runtime, jittered(runtime, delayMs)), options.signal)
      }
    }
  }

  /** Something that this link shares has changed here. */
  changed(): void {
    this.mismatch.noteChange()
    if (!this.terms.oneOff && !this.closed) this.quiet.restart(quietMs)
  }

  /** Asks for a round. A link that is backing off keeps its own time. */
  exchangeWithin(delayMs: number): void {
    if (this.closed || this.terms.oneOff || !this.movesRecords) return
    if (this.roundState !== 'idle') this.roundState = 'due again'
    else if (this.failures === 0) this.roundTimer.within(delayMs)
  }

  /** A download that kept this link waiting is over. */
  retrySoon(): void {
    if (this.unfinished !== undefined && this.lastError === undefined && !this.closed) {
      this.roundTimer.within(jittered(this.replica.runtime, firstRetryMs))
    }
  }

  async close(reason: unknown): Promise<void> {
    this.closed = true
    for (const timer of [this.heartbeat, this.quiet, this.roundTimer]) timer.stop()
    this.mismatch.clear()
    await Promise.all([this.live.close(), this.exchanges.close(reason)])
  }

  private get movesRecords(): boolean {
    return this.terms.weMaySend || this.terms.peerMaySend
  }

  private digest(): Hash {
    return combinedDigest(sharedCollections(this.replica.store, this.terms))
  }

  private beat(): void {
    const { heartbeatMs, stallMs } = this.replica.tuning
    if (this.wire.silentForMs() >= stallMs) {
      this.failed.emit(failure('TIMEOUT', `The peer has been silent for ${stallMs / 1000} seconds.`))
      return
    }
    this.sendCheck()
    this.heartbeat.restart(heartbeatMs)
  }

  sendCheck(wantsReply = false): void {
    const exchangeBytes = this.exchanges.current === undefined ? 0 : this.wire.exchangeBytesReceived
    if (!this.live.isBacklogged)
      this.wire.post('check', { digest: digestToWire(this.digest()), wantsReply, exchangeBytes })
  }

  private async onCheck({ digest, wantsReply, exchangeBytes }: Check): Promise<void> {
    const { wire } = this
    wire.exchangeBytesConfirmed = Math.max(wire.exchangeBytesConfirmed, Math.min(exchangeBytes, wire.exchangeBytesSent))
    await this.live.settled()
    this.peerDigest = digestFromWire(digest)
    if (wantsReply) this.sendCheck()
    if (this.inSync) {
      this.failures = 0
      this.lastError = undefined
      this.unfinished = undefined
      this.roundTimer.stop()
      this.mismatch.clear()
    } else if (this.exchanges.current === undefined && !this.closed) {
      this.mismatch.noteDifference()
    }
    this.answered.emit()
  }

  private async runRound(): Promise<void> {
    if (this.roundState !== 'idle') return
    this.roundState = 'running'
    this.mismatch.clear()
    const pair = this.digest() + this.peerDigest
    // While nothing has changed, what it confirmed stands. Doing that again could use up every salted exchange.
    const round =
      this.unfinished?.pair === pair ? this.unfinished.round : new Round(this.replica, this.terms, this.exchanges, {})
    let retryMs: number | undefined
    try {
      await round.attempt()
      if (!(this.terms.weMaySend && this.terms.peerMaySend)) this.acceptedPair = pair
      this.failures = 0
      this.lastError = undefined
    } catch (error) {
      const ceilingMs = isTransient(error) ? maxBusyRetryMs : maxRetryMs
      retryMs = jittered(this.replica.runtime, Math.min(firstRetryMs * 2 ** this.failures++, ceilingMs))
    }
    this.unfinished = retryMs === undefined ? undefined : { round, pair }
    const dueAgain = (this.roundState as string) === 'due again'
    this.roundState = 'idle'
    if (this.closed) return
    if (retryMs !== undefined) this.roundTimer.restart(retryMs)
    else if (dueAgain) this.roundTimer.restart(settleMs / 4)
    else if (!this.inSync) this.changed()
  }
}
