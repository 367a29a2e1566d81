import type { Replica, Terms } from '../peer/terms.js'
import { defaultCollection } from '../../model/validation.js'
import { isTransient, UnconfirmedError } from '../wire/aborts.js'
import { sharedCollections } from './find/compare.js'
import type { Exchanges } from './runner.js'
import type { Opening } from './initiator.js'
import { addCosts, type Costs } from '../wire/report.js'

export interface RoundOptions {
  /** Without it, every collection that the link shares. */
  readonly collection?: string | undefined
  readonly dryRun?: boolean | undefined
  /** What each exchange costs is added to this, whether it succeeds or not. */
  readonly costs?: Costs | undefined
  readonly signal?: AbortSignal | undefined
  readonly onAhead?: Opening['onAhead']
}

/** One exchange for each shared collection that differs. What is not confirmed is kept for the next attempt. */
export class Round {
  private readonly replica: Replica
  private readonly terms: Terms
  private readonly exchanges: Exchanges
  private readonly options: RoundOptions
  private readonly pending = new Set<string>()
  private comparedAll: boolean

  constructor(replica: Replica, terms: Terms, exchanges: Exchanges, options: RoundOptions) {
    this.replica = replica
    this.terms = terms
    this.exchanges = exchanges
    this.options = options
    this.comparedAll = options.collection !== undefined
    this.pending.add(options.collection ?? this.likeliestToDiffer())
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
    const onOthers = (names: string[]): void => {
      this.comparedAll = true
      for (const name of names) this.pending.add(name)
    }
    const opening: Opening = {
      collection,
      onOthers: this.comparedAll ? undefined : onOthers,
      onAhead: this.options.onAhead,
      dryRun: this.options.dryRun ?? false,
    }
    const { costs, error } = await this.exchanges.open(opening, this.options.signal)
    if (this.options.costs !== undefined) addCosts(this.options.costs, costs)
    return error
  }

  private likeliestToDiffer(): string {
    const shared = sharedCollections(this.replica.store, this.terms).sort((a, b) => b.lastRow - a.lastRow)
    return shared.at(0)?.name ?? (this.terms.shares(defaultCollection) ? defaultCollection : '')
  }
}
