import type { Retention } from '../../model/retention.js'
import type { Runtime } from '../../model/runtime.js'
import type { Scope } from '../../model/scope.js'
import type { Signal } from '../../model/signal.js'
import type { Deliveries } from '../commit/deliveries.js'
import type { History } from '../commit/history.js'
import type { Commit } from '../commit/plan.js'
import type { Revision } from '../commit/revision.js'
import type { OwnWriters } from '../commit/writer.js'
import type { DamageLog } from '../integrity/damage-log.js'
import type { Meta } from '../sqlite/meta.js'
import type { CollectionState } from '../tables/catalog.js'
import type { RowNumber } from '../tables/places.js'
import type { Records } from '../tables/records.js'
import type { Stored } from '../tables/version-table.js'

/** What the cluster and the node's settings say of each collection. */
export interface Rules {
  retentionOf(collection: string): Retention
  mayWrite(collection: string): boolean
  /** Undefined unless the collection is send-only here. */
  keepSentMs(collection: string): number | undefined
}

export interface ForgettingStore {
  readonly meta: Meta
  readonly records: Records
  readonly history: History
  readonly writers: OwnWriters
  readonly deliveries: Deliveries
  readonly damage: DamageLog
  readonly committed: Signal<Commit>
  readonly rebuilt: Signal<string>
  collection(name: string): CollectionState
  collections(scope?: Scope): CollectionState[]
  revise<T>(name: string, work: (revision: Revision) => T): Promise<T>
}

/** One collection, as a piece of forgetting works on it. */
export interface Subject {
  readonly store: ForgettingStore
  readonly name: string
  readonly retention: Retention
  readonly runtime: Pick<Runtime, 'breathe' | 'wallMs'>
}

/** One transaction removes this many at most: some tens of milliseconds of work. */
export const rowsPerStep = 512

/** The versions that are still in these rows, a bounded amount at a time, with a breath after each. */
export async function* loaded(
  { store, name, runtime }: Subject,
  pages: Iterable<readonly RowNumber[]>,
): AsyncGenerator<Stored[]> {
  for (const rows of pages) {
    for (let at = 0; at < rows.length; at += rowsPerStep) {
      for (const page of store.records.inRows(store.collection(name), rows.slice(at, at + rowsPerStep))) {
        yield page
        await runtime.breathe()
      }
    }
  }
}
