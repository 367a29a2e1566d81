import { raceSignal } from 'race-signal'
import { malformed } from '../../model/bytes.js'
import { failure } from '../../model/errors.js'
import type { Runtime } from '../../model/runtime.js'
import { Signal } from '../../model/signal.js'
import type { SyncStore } from '../../store/replica/for-sync.js'
import type { Downloads } from '../admission/downloads.js'
import type { SaltLimit } from '../admission/salt-limit.js'
import type { Agreement } from '../peer/agreement.js'
import type { Terms } from '../peer/terms.js'
import { BusyError, Cause, StalledError, UnconfirmedError } from '../wire/aborts.js'
import { Exchange } from '../wire/exchange.js'
import type { Open } from '../wire/messages.generated.js'
import type { ExchangeReport, Findings } from '../wire/report.js'
import type { Incoming, Wire } from '../wire/wire.js'
import { initiate, type Opening } from './initiator.js'
import { respond } from './responder.js'
import type { ExchangeParts } from './transfer/parts.js'
import type { Tuning } from './tuning.js'

const saltBytes = 8
/** A collision of ids fails one exchange of a collection, and the next, being salted, succeeds. */
const maxStrikesPerCollection = 3
const maxStrikes = 8

export interface RunnerParts {
  readonly terms: Terms
  readonly wire: Wire
  readonly store: SyncStore
  readonly agreement: Pick<Agreement, 'witness'>
  readonly downloads: Downloads
  readonly salts: SaltLimit
  readonly runtime: Runtime
  readonly tuning: Tuning
}

/** Runs a link's exchanges, one at a time, whichever side opens them. */
export class ExchangeRunner {
  /** Every exchange that ends, with whether we opened it. */
  readonly ended = new Signal<ExchangeReport & { opened: boolean }>()
  current: Exchange | undefined
  private readonly parts: RunnerParts
  private running: Promise<unknown> = Promise.resolve()
  /** The dialler's numbers are odd and the listener's even. They wrap while they still take one byte. */
  private lastNumber: number
  private closedWith: unknown
  /** The exchanges that stalled or did not confirm, whoever opened them, since their collection was last confirmed. */
  private strikes: { collection: string; collided: boolean }[] = []

  constructor(parts: RunnerParts) {
    this.parts = parts
    this.lastNumber = parts.terms.isDialler ? -1 : 0
  }

  /** Whether more exchanges have gone wrong than colliding ids explain. */
  get keepFailing(): boolean {
    const last = this.strikes.at(-1)?.collection
    const repeats = this.strikes.filter(({ collection }) => collection === last).length
    return repeats >= maxStrikesPerCollection || this.strikes.length >= maxStrikes
  }

  async open(opening: Opening, signal?: AbortSignal): Promise<ExchangeReport & Findings> {
    while (this.current !== undefined) await raceSignal(this.running, signal)
    signal?.throwIfAborted()
    if (this.closedWith !== undefined) throw this.closedWith
    this.lastNumber = ((this.lastNumber + 1) % 126) + 1
    const cancel = (): void => this.current?.fail(failure('TIMEOUT', 'The sync was cancelled.'))
    signal?.addEventListener('abort', cancel)
    try {
      return await this.run(this.lastNumber, true, opening.collection, (parts) => {
        const needsSalt = this.strikes.some(({ collection, collided }) => collided && collection === opening.collection)
        const salt = opening.salt ?? (needsSalt ? parts.runtime.randomBytes(saltBytes) : undefined)
        if (salt !== undefined) this.parts.salts.admit(this.parts.terms.peerId)
        const witness = this.parts.agreement.witness(opening.collection, opening.comparesOthers ?? false)
        return initiate(parts, { ...opening, salt, forcedMethod: this.parts.tuning.forcedMethod }, witness)
      })
    } finally {
      signal?.removeEventListener('abort', cancel)
    }
  }

  /** Resolves when the link may read its next frame. */
  async deliver(incoming: Incoming): Promise<void> {
    const { exchange: number, message } = incoming
    if (message.kind === 'open') await this.answer(number, message.body, incoming.bytes)
    // Any other number is that of an exchange which has been aborted, with frames still on their way.
    else if (number === this.current?.number) await this.current.deliver(incoming)
  }

  /** Resolves once the running exchange has let go of the store. */
  async close(reason: unknown): Promise<void> {
    this.closedWith = reason
    this.current?.fail(reason)
    await this.running
  }

  private async answer(number: number, open: Open, bytes: number): Promise<void> {
    const { terms, wire, agreement, salts } = this.parts
    if (number % 2 === (terms.isDialler ? 1 : 0)) throw malformed('an exchange has a number of the wrong side')
    while (this.current !== undefined) {
      if (this.current.isInitiator && !this.current.heardFromPeer) {
        // Both opened at once. The dialler's goes ahead, and the other finds little left to do when it tries again.
        if (terms.isDialler) {
          wire.post('abort', { cause: Cause.busy }, number)
          return
        }
        this.current.fail(new BusyError('The peer opened an exchange at the same moment.'))
      }
      await this.running
    }
    if (this.closedWith !== undefined) return
    void this.run(number, false, open.collection, (parts) => {
      parts.exchange.costs.findingBytes += bytes
      return respond(parts, open, agreement.witness(open.collection, open.compareOthers), salts)
    })
  }

  private noteOutcome(collection: string, error: unknown): void {
    const collided = error instanceof UnconfirmedError
    if (collided || error instanceof StalledError) this.strikes.push({ collection, collided })
    else if (error === undefined) this.strikes = this.strikes.filter((strike) => strike.collection !== collection)
  }

  private run(
    number: number,
    opened: boolean,
    collection: string,
    work: (parts: ExchangeParts) => Promise<void>,
  ): Promise<ExchangeReport & Findings> {
    const { wire, runtime, tuning, terms, store, downloads } = this.parts
    const exchange = new Exchange(wire, runtime, number, opened, tuning.stallMs)
    exchange.collection = collection
    this.current = exchange
    const startedMs = runtime.monotonicMs()
    const finish = (error?: unknown): ExchangeReport & Findings => {
      if (error === undefined) exchange.finish()
      else exchange.fail(error)
      downloads.noteFailure(error)
      this.noteOutcome(collection, error)
      this.current = undefined
      const report = {
        peerId: terms.peerId,
        collection,
        costs: exchange.costs,
        ms: runtime.monotonicMs() - startedMs,
        error,
      }
      this.ended.emit({ ...report, opened })
      return { ...report, ...exchange.findings }
    }
    const report = Promise.resolve({ exchange, terms, store, downloads, runtime })
      .then(work)
      .then(() => finish(), finish)
    this.running = report
    return report
  }
}
