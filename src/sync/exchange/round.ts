import { defaultCollection } from '../../model/validation.js'
import type { SyncStore } from '../../store/replica/for-sync.js'
import { sharedCollections } from '../peer/digests.js'
import type { Terms } from '../peer/terms.js'
import { isTransient, UnconfirmedError } from '../wire/aborts.js'
import { addCosts, type Ahead, type Costs } from '../wire/report.js'
import type { ExchangeRunner } from './runner.js'

export interface RoundOptions {
  /** Without it, every collection that the link shares. */
  readonly collection?: string | undefined
  readonly dryRun?: boolean | undefined
  /** What each exchange costs is added to this, whether it succeeds or not. */
  readonly costs?: Costs | undefined
  readonly signal?: AbortSignal | undefined
}

/** One exchange for each shared collection that differs. What is not confirmed is kept for the next attempt. */
export class Round {
  /** By collection: what the link's reader was found to hold, and its writer to lack. */
  readonly ahead = new Map<string, Ahead>()
  private readonly exchanges: ExchangeRunner
  private readonly options: RoundOptions
  private readonly pending = new Set<string>()
  private comparedAll: boolean

  constructor(store: SyncStore, terms: Terms, exchanges: ExchangeRunner, options: RoundOptions) {
    this.exchanges = exchanges
    this.options = options
    this.comparedAll = options.collection !== undefined
    this.pending.add(options.collection ?? likeliestToDiffer(store, terms))
  }

  /** Tries all that is pending. One collection's failure does not hold up the others; the gravest is thrown at the end. */
  async attempt(): Promise<void> {
    let failed: unknown
    // A Set's iteration takes in what is added meanwhile.
    for (const collection of this.pending) {
      let error = await this.exchange(collection)
      // The link salts the next exchange of a collection whose ids have collided.
      if (error instanceof UnconfirmedError) error = await this.exchange(collection)
      if (error === undefined) {
        this.pending.delete(collection)
      } else if (failed === undefined || isTransient(failed)) {
        failed = error
      }
    }
    if (failed !== undefined) throw failed
  }

  private async exchange(collection: string): Promise<unknown> {
    const opening = { collection, comparesOthers: !this.comparedAll, dryRun: this.options.dryRun ?? false }
    const { costs, error, othersDiffering, ahead } = await this.exchanges.open(opening, this.options.signal)
    if (this.options.costs !== undefined) addCosts(this.options.costs, costs)
    this.comparedAll ||= othersDiffering !== undefined
    for (const name of othersDiffering ?? []) this.pending.add(name)
    if (ahead !== undefined) this.ahead.set(collection, ahead)
    return error
  }
}

function likeliestToDiffer(store: SyncStore, terms: Terms): string {
  const shared = sharedCollections(store, terms).sort((a, b) => b.lastRow - a.lastRow)
  return shared.at(0)?.name ?? (terms.shares(defaultCollection) ? defaultCollection : '')
}
