import { raceSignal } from 'race-signal'
import { malformed } from '../../model/bytes.js'
import { failure } from '../../model/errors.js'
import { type Runtime, Timer } from '../../model/runtime.js'
import { Signal } from '../../model/signal.js'
import { causeOf, errorOfCause, StalledError } from './aborts.js'
import {
  type Body,
  carriesRecords,
  type Draft,
  encodeFrame,
  type Kind,
  type Message,
  type MessageOf,
} from './frames.js'
import { type Costs, type Findings, noCosts } from './report.js'
import { framedLength, type Incoming, type Wire } from './wire.js'

/** Frames read ahead of the exchange. Beyond them the link stops reading, which is what holds a fast sender back. */
const inboxFrames = 4
const checksPerDeadline = 4

/** The messages of one exchange, in both directions: their count, their deadline, and their end. */
export class Exchange {
  readonly number: number
  readonly isInitiator: boolean
  readonly costs: Costs = noCosts()
  readonly findings: Findings = {}
  collection = ''
  /** The number of versions that the estimate says will move, for showing progress. */
  expectedRecords = 0
  heardFromPeer = false
  private readonly wire: Wire
  private readonly runtime: Runtime
  private readonly inbox: Message[] = []
  private readonly changed = new Signal()
  private readonly stop = new AbortController()
  private readonly watchdog: Timer
  private spokeLast = false
  private abortedByPeer = false

  constructor(wire: Wire, runtime: Runtime, number: number, isInitiator: boolean, stallMs: number) {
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
    this.wire.post('receipt', {})
  }

  async send<K extends Kind>(kind: K, body: Draft<K>): Promise<void> {
    this.signal.throwIfAborted()
    const frame = encodeFrame(kind, body, this.number)
    this.count(kind, framedLength(frame))
    this.spokeLast = true
    await raceSignal(this.wire.sendEncoded(frame, this.number), this.signal)
  }

  async next<K extends Kind>(...kinds: K[]): Promise<MessageOf<K>> {
    for (;;) {
      // What came before a peer's abort, or before the link dropped, is still good to commit.
      const message = this.inbox.shift()
      if (message === undefined) {
        await this.changed.next(this.signal)
        continue
      }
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
    return this.inbox.at(0)?.kind === kind ? this.expect(kind) : undefined
  }

  /** Resolves when the inbox has room for another. */
  async deliver({ message, bytes }: Incoming): Promise<void> {
    this.heardFromPeer = true
    this.count(message.kind, bytes)
    if (message.kind === 'abort') {
      this.abortedByPeer = true
      this.fail(errorOfCause(message.body.cause))
      return
    }
    this.inbox.push(message)
    this.changed.emit()
    while (this.inbox.length >= inboxFrames && !this.signal.aborted)
      await this.changed.next(this.signal).catch(() => {})
  }

  /** Ends the exchange early, and tells the peer why. */
  fail(error: unknown): void {
    if (this.signal.aborted) return
    if (!this.abortedByPeer) this.count('abort', this.wire.post('abort', { cause: causeOf(error) }, this.number))
    this.watchdog.stop()
    this.stop.abort(error)
  }

  finish(): void {
    this.watchdog.stop()
    this.stop.abort(finished)
  }

  private count(kind: Kind, bytes: number): void {
    this.costs[carriesRecords(kind) ? 'recordBytes' : 'findingBytes'] += bytes
  }
}

const finished = failure('CLOSED', 'The exchange is over.')
