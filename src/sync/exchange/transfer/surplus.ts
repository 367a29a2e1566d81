import { Digest, type Hash } from '../../../model/hash.js'
import type { SyncStore } from '../../../store/replica/for-sync.js'
import type { View } from '../../../store/sketch/view.js'
import type { RowNumber } from '../../../store/tables/places.js'
import type { Stored } from '../../../store/tables/version-table.js'
import { withoutRepeats } from '../../wire/sorted-sets.js'
import { HintBuilder, type Hints } from '../find/hints.js'

/** The versions of a view that the peer may lack. */
export interface Surplus {
  /** The view's digest less the surplus. If both sides found their surplus exactly, theirs are equal. Final after `read`. */
  readonly residual: Hash
  /** The versions that are still stored, a page at a time. */
  read(): Iterable<Stored[]>
  /** Keys of those that others have overwritten since the view began. The peer gets what took their place. */
  overwrittenKeys(): string[]
}

/** A surplus that the sketches have named row by row. */
export class ListedSurplus implements Surplus {
  readonly rows: ArrayLike<RowNumber> & Iterable<RowNumber>
  private readonly store: Pick<SyncStore, 'collection' | 'records'>
  private readonly view: View
  private digest: Digest | undefined
  /** A surplus that took one read is kept for the second, which is sound while nothing has been committed since. */
  private onlyPage: Stored[] | undefined

  constructor(store: Pick<SyncStore, 'collection' | 'records'>, view: View, rows: readonly RowNumber[]) {
    this.store = store
    this.view = view
    // Eight bytes a row, however many there are.
    this.rows = withoutRepeats(Float64Array.from(rows).sort()) as ArrayLike<number> as ListedSurplus['rows']
  }

  get residual(): Hash {
    return this.digest?.value ?? this.view.collection.digest
  }

  /** The first reading settles the residual, so it must end before the exchange merges anything. */
  *read(): Generator<Stored[]> {
    if (this.onlyPage !== undefined && this.store.collection(this.view.collection.name) === this.view.collection) {
      yield this.onlyPage
      return
    }
    const digest = this.digest === undefined ? new Digest(this.view.collection.digest) : undefined
    let next = 0
    const countVanishedBefore = (row: number): void => {
      for (; next < this.rows.length && this.rows[next] < row; next++) {
        const vanished = this.view.vanished.get(this.rows[next])
        if (vanished !== undefined) digest?.toggle(vanished.hash)
      }
    }
    for (const page of this.store.records.inRows(this.view.collection, this.rows)) {
      this.view.check()
      for (const { row, hash } of page) {
        countVanishedBefore(row)
        digest?.toggle(hash)
        next++
      }
      if (page.length === this.rows.length) this.onlyPage = page
      yield page
    }
    this.view.check()
    countVanishedBefore(Infinity)
    this.digest ??= digest
  }

  overwrittenKeys(): string[] {
    if (this.view.vanished.size === 0) return []
    const keys: string[] = []
    for (const row of this.rows) {
      const vanished = this.view.vanished.get(row)
      if (vanished !== undefined) keys.push(vanished.key)
    }
    return keys
  }
}

/** Reads the surplus even if no hints are wanted, since that settles its residual. */
export async function hintsOf(view: View, surplus: ListedSurplus, areWanted = true): Promise<Hints> {
  const hints = new HintBuilder(areWanted ? surplus.rows.length : 0)
  for (const page of surplus.read()) {
    for (const { version } of page) hints.add(version)
    await view.breathe()
  }
  return hints.finish()
}

/** All of a view, for plain streaming, less what the peer has itself just sent. */
export class WholeSurplus implements Surplus {
  private readonly view: View
  private readonly knownToPeer: ReadonlySet<RowNumber>

  constructor(view: View, knownToPeer: ReadonlySet<RowNumber>) {
    this.view = view
    this.knownToPeer = knownToPeer
  }

  get residual(): Hash {
    return this.view.unscanned.value
  }

  *read(): Generator<Stored[]> {
    for (const page of this.view.scan()) {
      yield this.knownToPeer.size === 0 ? page : page.filter((one) => !this.knownToPeer.has(one.row))
    }
  }

  overwrittenKeys(): string[] {
    return Array.from(this.view.vanished.values(), (one) => one.key)
  }
}
