import { malformed } from '../../model/bytes.js'
import { failure } from '../../model/errors.js'
import { abortable, Signal } from '../../model/signal.js'
import { BusyError, Cause, StalledError, UnconfirmedError } from '../wire/aborts.js'
import { Conversation } from '../wire/exchange.js'
import type { ExchangeContext } from '../peer/terms.js'
import type { FallbackLimit } from '../admission/salt-limit.js'
import { initiate, type Opening } from './initiator.js'
import type { Open } from '../wire/messages.generated.js'
import type { ExchangeReport } from '../wire/report.js'
import { respond } from './responder.js'
import type { Incoming } from '../wire/wire.js'

const saltBytes = 8
/** A collision of ids fails one exchange of a collection, and the next, being salted, succeeds. */
const maxStrikesPerCollection = 3
const maxStrikes = 8

/** Runs a link's exchanges, one at a time, whichever side opens them. */
export class Exchanges {
  /** Every exchange that ends, with whether we opened it. */
  readonly ended = new Signal<ExchangeReport & { opened: boolean }>()
  current: Conversation | undefined
  private readonly link: Omit<ExchangeContext, 'talk'>
  private readonly fallbacks: FallbackLimit
  private running: Promise<unknown> = Promise.resolve()
  /** The dialler's numbers are odd and the listener's even. They wrap while they still take one byte. */
  private lastNumber: number
  private closedWith: unknown
  /** The exchanges that stalled or did not confirm, whoever opened them, since their collection was last confirmed. */
  private strikes: { collection: string; collided: boolean }[] = []

  constructor(link: Omit<ExchangeContext, 'talk'>, fallbacks: FallbackLimit) {
    this.link = link
    this.fallbacks = fallbacks
    this.lastNumber = link.terms.isDialler ? -1 : 0
  }

  /** Whether more exchanges have gone wrong than colliding ids explain. */
  get keepFailing(): boolean {
    const last = this.strikes.at(-1)?.collection
    const repeats = this.strikes.filter(({ collection }) => collection === last).length
    return repeats >= maxStrikesPerCollection || this.strikes.length >= maxStrikes
  }

  async open(opening: Opening, signal?: AbortSignal): Promise<ExchangeReport> {
    while (this.current !== undefined) await abortable(this.running, signal)
    signal?.throwIfAborted()
    if (this.closedWith !== undefined) throw this.closedWith
    this.lastNumber = ((this.lastNumber + 1) % 126) + 1
    const cancel = (): void => this.current?.fail(failure('TIMEOUT', 'The sync was cancelled.'))
    signal?.addEventListener('abort', cancel)
    try {
      return await this.run(this.lastNumber, true, opening.collection, (context) => {
        const needsSalt = this.strikes.some(({ collection, collided }) => collided && collection === opening.collection)
        const salt = opening.salt ?? (needsSalt ? context.runtime.randomBytes(saltBytes) : undefined)
        if (salt !== undefined) this.fallbacks.admit(this.link.terms.peerId)
        return initiate(context, { ...opening, salt })
      })
    } finally {
      signal?.removeEventListener('abort', cancel)
    }
  }

  /** Resolves when the link may read its next frame. */
  async deliver(incoming: Incoming): Promise<void> {
    const { exchange, message } = incoming
    if (message.kind === 'open') await this.answer(exchange, message.body, incoming.bytes)
    // Any other number is that of an exchange which has been aborted, with frames still on their way.
    else if (exchange === this.current?.number) await this.current.deliver(incoming)
  }

  /** Resolves once the running exchange has let go of the store. */
  async close(reason: unknown): Promise<void> {
    this.closedWith = reason
    this.current?.fail(reason)
    await this.running
  }

  private async answer(number: number, open: Open, bytes: number): Promise<void> {
    const { terms, wire } = this.link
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
    void this.run(number, false, open.collection, (context) => {
      context.talk.costs.findingBytes += bytes
      return respond(context, open, () => this.fallbacks.admit(terms.peerId))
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
    work: (context: ExchangeContext) => Promise<void>,
  ): Promise<ExchangeReport> {
    const { wire, runtime, tuning, terms, downloads } = this.link
    const talk = new Conversation(wire, runtime, number, opened, tuning.stallMs)
    talk.collection = collection
    this.current = talk
    const startedMs = runtime.monotonicMs()
    const finish = (error?: unknown): ExchangeReport => {
      if (error === undefined) talk.finish()
      else talk.fail(error)
      downloads.noteFailure(error)
      this.noteOutcome(collection, error)
      this.current = undefined
      const report = {
        peerId: terms.peerId,
        collection,
        costs: talk.costs,
        ms: runtime.monotonicMs() - startedMs,
        error,
      }
      this.ended.emit({ ...report, opened })
      return report
    }
    const report = Promise.resolve({ ...this.link, talk })
      .then(work)
      .then(() => finish(), finish)
    this.running = report
    return report
  }
}
