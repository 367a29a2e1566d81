import { malformed } from '../../model/bytes.js'
import { failure } from '../../model/errors.js'
import { limits } from '../../model/limits.js'
import type { Runtime } from '../../model/runtime.js'
import { Signal } from '../../model/signal.js'
import type { SyncStore } from '../../store/replica/for-sync.js'
import type { Downloads } from '../admission/downloads.js'
import type { SaltLimit } from '../admission/salt-limit.js'
import type { Agreement, Witness } from '../peer/agreement.js'
import { rolesIn, type Terms } from '../peer/terms.js'
import { BusyError, Cause, StalledError, UnconfirmedError } from '../wire/aborts.js'
import { Exchange, type ExchangeOptions } from '../wire/exchange.js'
import { Lanes } from '../wire/lanes.js'
import type { Open } from '../wire/messages.generated.js'
import type { ExchangeReport, Findings } from '../wire/report.js'
import type { Incoming, Wire } from '../wire/wire.js'
import { initiate, type Opening } from './initiator.js'
import { respond } from './responder.js'
import type { ExchangeParts } from './transfer/parts.js'
import type { Tuning } from './tuning.js'
import { acceptUpload, upload } from './upload.js'

const saltBytes = 8
/** A collision of ids fails one exchange of a collection, and the next, being salted, succeeds. */
const maxStrikesPerCollection = 3
const maxStrikes = 8
/** They take two bytes, and one is not used again before the frames of an aborted exchange are long gone. */
const lightNumbers = 8_000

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

/** Runs a link's exchanges: one at a time, or many light ones that the same side has opened. */
export class ExchangeRunner {
  /** Every exchange that ends, with whether we opened it. */
  readonly ended = new Signal<ExchangeReport & { opened: boolean }>()
  private readonly parts: RunnerParts
  private readonly lanes: Lanes
  private readonly running = new Map<number, Exchange>()
  private readonly collections = new Set<string>()
  private readonly idle = new Signal()
  private readonly opened = { alone: 0, light: 0 }
  /** The peer's next exchange is waiting for its turn, so this side opens none. */
  private isAnswering = false
  private closedWith: unknown
  /** The exchanges that stalled or did not confirm, whoever opened them, since their collection was last confirmed. */
  private strikes: { collection: string; collided: boolean }[] = []
  /** Among thousands of light exchanges a few collide by chance, which is no strike until they fail alone too. */
  private readonly toSalt = new Set<string>()

  constructor(parts: RunnerParts) {
    this.parts = parts
    this.lanes = new Lanes(parts.wire)
  }

  /** The oldest that is running. */
  get current(): Exchange | undefined {
    return this.running.values().next().value
  }

  /** Whether more exchanges have gone wrong than colliding ids explain. */
  get keepFailing(): boolean {
    const last = this.strikes.at(-1)?.collection
    const repeats = this.strikes.filter(({ collection }) => collection === last).length
    return repeats >= maxStrikesPerCollection || this.strikes.length >= maxStrikes
  }

  async open(opening: Opening, signal?: AbortSignal): Promise<ExchangeReport & Findings> {
    const { collection, comparesOthers } = opening
    const { terms, salts, tuning } = this.parts
    const hasCollided = (): boolean =>
      this.toSalt.has(collection) || this.strikes.some((one) => one.collided && one.collection === collection)
    const wantsLight = (): boolean => opening.isLight === true && !hasCollided()
    while (this.isAnswering || !this.hasRoomFor(collection, true, wantsLight())) await this.idle.next(signal)
    signal?.throwIfAborted()
    if (this.closedWith !== undefined) throw this.closedWith
    const isLight = wantsLight()
    const number = this.nextNumber(isLight)
    const cancel = (): void => this.running.get(number)?.fail(failure('TIMEOUT', 'The sync was cancelled.'))
    signal?.addEventListener('abort', cancel)
    try {
      return await this.run({ number, collection, isInitiator: true, isLight }, comparesOthers, (parts, witness) => {
        if (terms.uploads.covers(collection)) return upload(parts, opening.dryRun)
        const salt = opening.salt ?? (hasCollided() ? parts.runtime.randomBytes(saltBytes) : undefined)
        if (salt !== undefined) salts.admit(terms.peerId, collection)
        return initiate(parts, { ...opening, salt, forcedMethod: tuning.forcedMethod }, witness)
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
    else await this.running.get(number)?.deliver(incoming)
  }

  /** Resolves once the running exchanges have let go of the store. */
  async close(reason: unknown): Promise<void> {
    this.closedWith = reason
    for (const exchange of this.running.values()) exchange.fail(reason)
    if (this.running.size > 0) await this.idle.next()
  }

  private hasRoomFor(collection: string, isInitiator: boolean, isLight: boolean): boolean {
    const { current } = this
    if (current === undefined) return true
    const isAlike = isLight && current.isLight && current.isInitiator === isInitiator
    return isAlike && this.running.size < limits.maxExchangesPerLink && !this.collections.has(collection)
  }

  /** The dialler's numbers are odd and the listener's even. Those of exchanges that run alone take one byte. */
  private nextNumber(isLight: boolean): number {
    const first = this.parts.terms.isDialler ? 1 : 2
    if (!isLight) return first + 2 * (this.opened.alone++ % 63)
    for (;;) {
      const number = 128 + first + 2 * (this.opened.light++ % lightNumbers)
      if (!this.running.has(number)) return number
    }
  }

  private async answer(number: number, open: Open, bytes: number): Promise<void> {
    const { terms, wire, salts } = this.parts
    const { collection, light: isLight } = open
    if (number % 2 === (terms.isDialler ? 1 : 0)) throw malformed('an exchange has a number of the wrong side')
    if (isLight && terms.protocol === 1) throw malformed('a light exchange came over protocol 1')
    // Those that the peer has heard of are over for it, so they end here without a further frame.
    while (!this.hasRoomFor(collection, false, isLight) || this.running.has(number)) {
      const own = this.current?.isInitiator ? [...this.running.values()] : []
      const crossed = own.filter(({ heardFromPeer }) => !heardFromPeer)
      // Both opened at once. The dialler's go ahead, and the other finds little left to do when it tries again.
      if (crossed.length > 0 && terms.isDialler) {
        wire.post('abort', { cause: Cause.busy }, number)
        return
      }
      for (const exchange of crossed) exchange.fail(new BusyError('The peer opened an exchange at the same moment.'))
      this.isAnswering = true
      await (own.length > 0 ? this.idle : this.ended).next()
    }
    this.isAnswering = false
    if (this.closedWith !== undefined) return this.idle.emit()
    void this.run({ number, collection, isInitiator: false, isLight }, open.compareOthers, (parts, witness) => {
      parts.exchange.costs.findingBytes += bytes
      return open.upload ? acceptUpload(parts) : respond(parts, open, witness, salts)
    })
  }

  private noteOutcome({ collection, isLight, isInitiator }: Exchange, error: unknown): void {
    if (error === undefined) this.toSalt.delete(collection)
    else if (error instanceof UnconfirmedError && isLight && isInitiator) this.toSalt.add(collection)
    const collided = error instanceof UnconfirmedError && !isLight
    // Light exchanges stall together, which counts once.
    const stalled = error instanceof StalledError && this.running.size === 0
    if (collided || stalled) this.strikes.push({ collection, collided })
    else if (error === undefined) this.strikes = this.strikes.filter((strike) => strike.collection !== collection)
  }

  private run(
    identity: Pick<ExchangeOptions, 'number' | 'collection' | 'isInitiator' | 'isLight'>,
    comparesOthers: boolean | undefined,
    work: (parts: ExchangeParts, witness: Witness) => Promise<void>,
  ): Promise<ExchangeReport & Findings> {
    const { wire, runtime, tuning, terms, store, downloads, agreement } = this.parts
    const { number, collection, isInitiator, isLight } = identity
    const exchange = new Exchange({ ...identity, wire, lanes: this.lanes, runtime, stallMs: tuning.stallMs })
    const witness = agreement.witness(collection, { comparesOthers, isLight })
    const startedMs = runtime.monotonicMs()
    const finish = (error?: unknown): ExchangeReport & Findings => {
      exchange.finish(error)
      witness.end()
      this.running.delete(number)
      this.collections.delete(collection)
      downloads.noteFailure(error)
      this.noteOutcome(exchange, error)
      const ms = runtime.monotonicMs() - startedMs
      const report = { peerId: terms.peerId, collection, costs: exchange.costs, ms, error }
      this.ended.emit({ ...report, opened: isInitiator })
      if (this.running.size === 0) this.idle.emit()
      return { ...report, ...exchange.findings }
    }
    this.running.set(number, exchange)
    this.collections.add(collection)
    return Promise.resolve({ exchange, terms: { ...terms, ...rolesIn(terms, collection) }, store, downloads, runtime })
      .then((parts) => work(parts, witness))
      .then(() => finish(), finish)
  }
}
