import { raceSignal } from 'race-signal'
import { malformed } from '../../model/bytes.js'
import { failure } from '../../model/errors.js'
import { type Runtime, Timer } from '../../model/runtime.js'
import { Signal } from '../../model/signal.js'
import { causeOf, errorOfCause, StalledError } from './aborts.js'
import { type Body, carriesRecords, type Draft, encodeFrame, type Kind, type MessageOf } from './frames.js'
import type { Lanes } from './lanes.js'
import { type Costs, type Findings, noCosts } from './report.js'
import { framedLength, type Incoming, type Wire } from './wire.js'

/** Frames read ahead of the exchange. Beyond them the link stops reading, which is what holds a fast sender back. */
const inboxFrames = 4
const checksPerDeadline = 4

export interface ExchangeOptions {
  readonly wire: Wire
  readonly lanes: Lanes
  readonly runtime: Runtime
  readonly stallMs: number
  readonly number: number
  readonly collection: string
  readonly isInitiator: boolean
  readonly isLight: boolean
}

/** The messages of one exchange, in both directions: their count, their deadline, and their end. */
export class Exchange {
  readonly number: number
  readonly isInitiator: boolean
  /** It may run beside others, so it keeps to a small difference or a plain stream. */
  readonly isLight: boolean
  readonly lanes: Lanes
  readonly costs: Costs = noCosts()
  readonly findings: Findings = {}
  readonly collection: string
  /** The number of versions that the estimate says will move, for showing progress. */
  expectedRecords = 0
  heardFromPeer = false
  private readonly wire: Wire
  private readonly runtime: Runtime
  private readonly inbox: Incoming[] = []
  private readonly changed = new Signal()
  private readonly stop = new AbortController()
  private readonly watchdog: Timer
  private spokeLast = false
  private abortedByPeer = false

  constructor({ wire, lanes, runtime, stallMs, number, collection, isInitiator, isLight }: ExchangeOptions) {
    this.lanes = lanes
    this.collection = collection
    this.isLight = isLight
    this.wire = wire
    this.runtime = runtime
    this.number = number
    this.isInitiator = isInitiator

    // Our own bytes may sit in buffers for minutes on a slow line, so the peer's word of them is progress too.
    let furthest = 0
    let stalledChecks = 0
    this.watchdog = new Timer(runtime, () => {
      const progress = wire.exchangeBytesReceived + wire.exchangeBytesConfirmed
      stalledChecks = progress > furthest ? 0 : stalledChecks + 1
      furthest = Math.max(furthest, progress)
      if (stalledChecks < checksPerDeadline) this.watchdog.restart(stallMs / checksPerDeadline)
      else this.fail(new StalledError(stallMs))
    })
    this.watchdog.restart(stallMs / checksPerDeadline)
  }

  get signal(): AbortSignal {
    return this.stop.signal
  }

  /** How long nothing at all has come over the link. */
  silentForMs(): number {
    return this.wire.silentForMs()
  }

  /** It goes outside the exchange, which is over for the peer by the time that it arrives. */
  sendReceipt(): void {
    this.wire.post('receipt', { collection: this.isLight ? this.collection : undefined })
  }

  async send<K extends Kind>(kind: K, body: Draft<K>): Promise<void> {
    this.signal.throwIfAborted()
    const frame = encodeFrame(kind, body, this.number)
    this.count(kind, framedLength(frame))
    this.spokeLast = true
    const { wire, lanes, number, signal } = this
    await raceSignal(this.isLight ? lanes.queue(frame, number, signal) : wire.sendEncoded(frame, number), signal)
  }

  async next<K extends Kind>(...kinds: K[]): Promise<MessageOf<K>> {
    for (;;) {
      // What came before a peer's abort, or before the link dropped, is still good to commit.
      const incoming = this.inbox.shift()
      if (incoming === undefined) {
        await this.changed.next(this.signal)
        continue
      }
      const { message, bytes } = incoming
      this.lanes.countUnread(-bytes)
      this.changed.emit()
      if (this.spokeLast) this.costs.roundTrips++
      this.spokeLast = false
      if (!kinds.includes(message.kind as K)) throw malformed(`"${message.kind}" came where "${kinds[0]}" was due`)
      return message as MessageOf<K>
    }
  }

  async expect<K extends Kind>(kind: K): Promise<Body<K>> {
    return (await this.next(kind)).body as Body<K>
  }

  /** The next message, if it is of this kind and comes in time. Anything else, a failure too, is left for `next`. */
  async nextWithin<K extends Kind>(kind: K, waitMs: number): Promise<Body<K> | undefined> {
    if (this.inbox.length === 0) {
      const cancel = this.runtime.after(waitMs, () => this.changed.emit())
      await this.changed.next(this.signal).catch(() => {})
      cancel()
    }
    return this.inbox.at(0)?.message.kind === kind ? this.expect(kind) : undefined
  }

  /** Resolves when the inbox has room for another. */
  async deliver(incoming: Incoming): Promise<void> {
    const { message, bytes } = incoming
    this.heardFromPeer = true
    this.count(message.kind, bytes)
    if (message.kind === 'abort') {
      this.abortedByPeer = true
      this.fail(errorOfCause(message.body.cause))
      return
    }
    this.inbox.push(incoming)
    this.lanes.countUnread(bytes)
    this.changed.emit()
    while (this.inbox.length >= inboxFrames && !this.signal.aborted)
      await this.changed.next(this.signal).catch(() => {})
    await this.lanes.untilMayRead()
  }

  /** Ends the exchange early, and tells the peer why. */
  fail(error: unknown): void {
    if (this.signal.aborted) return
    if (!this.abortedByPeer) this.count('abort', this.wire.post('abort', { cause: causeOf(error) }, this.number))
    this.watchdog.stop()
    this.stop.abort(error)
  }

  /** The exchange's work has returned, or thrown `error`. */
  finish(error: unknown): void {
    if (error !== undefined) this.fail(error)
    this.watchdog.stop()
    this.stop.abort(finished)
    for (const { bytes } of this.inbox.splice(0)) this.lanes.countUnread(-bytes)
  }

  private count(kind: Kind, bytes: number): void {
    this.costs[carriesRecords(kind) ? 'recordBytes' : 'findingBytes'] += bytes
  }
}

const finished = failure('CLOSED', 'The exchange is over.')
