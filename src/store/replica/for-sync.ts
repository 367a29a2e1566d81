import type { Edit } from '../../model/copy-list.js'
import type { Hash } from '../../model/hash.js'
import type { Stretch } from '../../model/ledger.js'
import type { Runtime } from '../../model/runtime.js'
import type { Scope } from '../../model/scope.js'
import type { Signal } from '../../model/signal.js'
import type { Version } from '../../model/version.js'
import type { Deliveries } from '../commit/deliveries.js'
import type { ExchangeOrigin, PeerOrigin } from '../commit/origin.js'
import { type Received, receiving } from '../commit/proposals.js'
import type { SavedSketches } from '../sketch/saved-sketches.js'
import { Sketches } from '../sketch/sketches.js'
import { View } from '../sketch/view.js'
import type { Commit, Store } from '../store.js'
import type { CollectionState } from '../tables/catalog.js'
import type { Pieces } from '../tables/pieces.js'
import type { RowNumber } from '../tables/places.js'
import type { Records } from '../tables/records.js'
import type { Stored } from '../tables/version-table.js'
import { Vouching } from './vouching.js'

export interface RecordReader extends Pick<Records, 'ofKey' | 'inRows'> {
  /** The version as it goes to a peer. */
  travelling(stored: Stored): Version
  /** By row, for those that have any: the nearest ancestor first. */
  editsOf(versions: readonly Stored[]): ReadonlyMap<number, readonly Edit[]>
}

export interface RowsById {
  has(id: number): boolean
  rowsOf(id: number): RowNumber[]
}

/** All that syncing may do with a store: read versions, merge a peer's, and look at sketches, and vouch. */
export interface SyncStore {
  readonly lastRow: number
  readonly records: RecordReader
  readonly pieces: Pick<Pieces, 'readInto' | 'save' | 'discard'>
  readonly deliveries: Pick<Deliveries, 'written' | 'undelivered' | 'pending' | 'deliver'>
  readonly committed: Pick<Signal<Commit>, 'listen'>
  readonly revised: Pick<Signal<Commit>, 'listen'>
  readonly rebuilt: Pick<Signal<string>, 'listen'>
  readonly vouching: Vouching
  collection(name: string): CollectionState
  /** The first `most` of those in the scope, in no order. */
  collections(scope: Scope, most?: number): CollectionState[]
  digestOf(scope: Scope): Hash
  receive(
    collection: string,
    versions: readonly Version[],
    origin: PeerOrigin,
    stretches?: readonly Stretch[],
  ): Promise<Received>
  idOf(hash: Hash): number
  /** Undefined until the collection's sketch is loaded. */
  idIndex(collection: string): RowsById | undefined
  /** Builds a sketch ahead of its use, if that is worth its memory. */
  warmSketch(collection: string): Promise<void>
  /** `owner` is the origin of the commits that the view's own exchange will make. */
  openView(collection: string, owner: ExchangeOrigin): Promise<View>
}

/** A store together with its sketches, which only a node that syncs pays for. */
export class SketchedStore implements SyncStore {
  readonly sketches: Sketches
  readonly records: RecordReader
  readonly pieces: SyncStore['pieces']
  readonly deliveries: SyncStore['deliveries']
  readonly committed: SyncStore['committed']
  readonly revised: SyncStore['revised']
  readonly rebuilt: SyncStore['rebuilt']
  readonly vouching: Vouching
  private readonly store: Store
  private readonly runtime: Runtime

  /** Ids shorter than 48 bits exist for tests of collisions. */
  constructor(store: Store, runtime: Runtime, idBits?: number, saved?: SavedSketches) {
    this.store = store
    this.runtime = runtime
    this.sketches = new Sketches(store, runtime, idBits, saved)
    this.records = {
      ofKey: (...args) => store.records.ofKey(...args),
      inRows: (...args) => store.records.inRows(...args),
      travelling: (stored) => store.history.travelling(stored),
      editsOf: (versions) => store.edits.of(versions),
    }
    this.revised = store.revised
    this.vouching = new Vouching(store, store.log)
    this.pieces = store.pieces
    this.deliveries = store.deliveries
    this.committed = store.committed
    this.rebuilt = store.rebuilt
  }

  get lastRow(): number {
    return this.store.lastRow
  }

  collection(name: string): CollectionState {
    return this.store.collection(name)
  }

  collections(scope: Scope, most?: number): CollectionState[] {
    return this.store.collections(scope, most)
  }

  digestOf(scope: Scope): Hash {
    return this.store.digestOf(scope)
  }

  receive(
    collection: string,
    versions: readonly Version[],
    origin: PeerOrigin,
    stretches?: readonly Stretch[],
  ): Promise<Received> {
    return this.store.commit(collection, () => receiving(versions, stretches), origin)
  }

  idOf(hash: Hash): number {
    return this.sketches.idOf(hash)
  }

  idIndex(collection: string): RowsById | undefined {
    return this.sketches.peek(collection)?.index as RowsById | undefined
  }

  warmSketch(collection: string): Promise<void> {
    return this.sketches.warm(collection)
  }

  openView(collection: string, owner: ExchangeOrigin): Promise<View> {
    return View.open({ store: this.store, sketches: this.sketches, runtime: this.runtime }, collection, owner)
  }

  close(): void {
    this.sketches.close()
  }
}
