import { limits } from '../../model/limits.js'
import { withSignals } from '../../model/signal.js'
import { defaultCollection } from '../../model/validation.js'
import type { SyncStore } from '../../store/replica/for-sync.js'
import type { Terms } from '../peer/terms.js'
import { isTransient, TooHeavyError, UnconfirmedError } from '../wire/aborts.js'
import { addCosts, type Ahead, type Costs, noCosts } from '../wire/report.js'
import { listable } from './find/compare.js'
import type { ExchangeRunner } from './runner.js'

export interface RoundOptions {
  /** Without it, every collection that the link shares. */
  readonly collection?: string | undefined
  /** Whether it sends the outboxes too, or only those. By default it leaves them to the link's uploader. */
  readonly uploads?: 'too' | 'only' | undefined
  readonly dryRun?: boolean | undefined
  /** What each exchange costs is added to this, whether it succeeds or not. */
  readonly costs?: Costs | undefined
  readonly signal?: AbortSignal | undefined
}

/** An exchange of this name only finds out which collections differ. */
const noCollection = ''

/** One exchange for each shared collection that differs. What is not confirmed is kept for the next attempt. */
export class Round {
  /** By collection: what its reader was found to hold, and its writer to lack. */
  readonly ahead = new Map<string, Ahead>()
  private readonly terms: Terms
  private readonly exchanges: ExchangeRunner
  private readonly options: RoundOptions
  private readonly costs: Costs
  private readonly first: string | undefined
  private readonly pending = new Set<string>()
  private comparedAll: boolean

  constructor(store: SyncStore, terms: Terms, exchanges: ExchangeRunner, options: RoundOptions) {
    this.terms = terms
    this.exchanges = exchanges
    this.options = options
    this.costs = options.costs ?? noCosts()
    const compares = options.collection === undefined && options.uploads !== 'only' && !terms.shared.isEmpty
    this.comparedAll = !compares
    this.first = compares ? likeliestToDiffer(store, terms) : options.collection
    if (this.first !== undefined) this.pending.add(this.first)
    if (options.uploads === undefined || options.collection !== undefined) return
    for (const { name } of store.collections(terms.uploads)) {
      if (store.vouching.hasUnsent(name) || store.deliveries.undelivered(name) > 0) this.pending.add(name)
    }
  }

  /** Tries all that is pending. One collection's failure does not hold up the others; the gravest is thrown at the end. */
  async attempt(): Promise<void> {
    const failed = new Map<string, unknown>()
    // A Set's iteration takes in what is added meanwhile.
    for (const collection of this.pending)
      if (!this.comparedAll && !this.terms.uploads.covers(collection)) await this.runAlone(collection, failed)
    const rest = (): string[] => [...this.pending].filter((collection) => !failed.has(collection))
    if (this.terms.protocol > 1 && rest().length > 1) await this.runTogether(rest(), failed)
    for (const collection of rest()) await this.runAlone(collection, failed)
    const errors = [...failed.values()]
    if (errors.length > 0) throw errors.find((error) => !isTransient(error)) ?? errors[0]
  }

  private async runAlone(collection: string, failed: Map<string, unknown>): Promise<void> {
    const run = (): Promise<unknown> => this.exchange(collection, false, this.costs, this.options.signal)
    let error = await run()
    // The link salts the next exchange of a collection whose ids have collided.
    if (error instanceof UnconfirmedError) error = await run()
    if (error !== undefined) failed.set(collection, error)
  }

  /** Light exchanges share their round trips. One that needs the link to itself stays pending, and has not failed. */
  private async runTogether(collections: string[], failed: Map<string, unknown>): Promise<void> {
    const queue = collections.values()
    const before = this.costs.roundTrips
    const work = async (signal: AbortSignal): Promise<void> => {
      let roundTrips = before
      for (const collection of queue) {
        const costs = noCosts()
        const error = await this.exchange(collection, true, costs, signal)
        addCosts(this.costs, { ...costs, roundTrips: 0 })
        roundTrips += costs.roundTrips
        this.costs.roundTrips = Math.max(this.costs.roundTrips, roundTrips)
        const needsLink = error instanceof TooHeavyError || error instanceof UnconfirmedError
        if (error !== undefined && !needsLink) failed.set(collection, error)
      }
    }
    const length = Math.min(collections.length, limits.maxExchangesPerLink)
    const outcomes = await withSignals([this.options.signal], (signal) =>
      Promise.allSettled(Array.from({ length }, () => work(signal))),
    )
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason
  }

  private async exchange(collection: string, isLight: boolean, total: Costs, signal?: AbortSignal): Promise<unknown> {
    const opening = { collection, isLight, comparesOthers: !this.comparedAll, dryRun: this.options.dryRun ?? false }
    const { costs, error, othersDiffering, needsSurvey, ahead } = await this.exchanges.open(opening, signal)
    addCosts(total, costs)
    if (error === undefined) this.pending.delete(collection)
    if (needsSurvey) this.pending.add(noCollection)
    if (othersDiffering !== undefined) this.comparedAll = true
    for (const name of othersDiffering ?? []) if (name !== this.first) this.pending.add(name)
    if (ahead !== undefined) this.ahead.set(collection, ahead)
    return error
  }
}

/** Among a few collections, a guess that is right saves a round trip. Among many it would cost several. */
function likeliestToDiffer(store: SyncStore, terms: Terms): string {
  const shared = listable(store, terms)?.sort((a, b) => b.lastRow - a.lastRow)
  if (shared === undefined) return noCollection
  return shared.at(0)?.name ?? (terms.shared.covers(defaultCollection) ? defaultCollection : noCollection)
}
