import { raceSignal } from 'race-signal'
import { malformed } from '../../model/bytes.js'
import { toHex } from '../../model/hash.js'
import type { Ledger } from '../../model/ledger.js'
import { limits } from '../../model/limits.js'
import type { Cancel, Log } from '../../model/runtime.js'
import type { Scope } from '../../model/scope.js'
import type { Signal } from '../../model/signal.js'
import type { PeerOrigin } from '../commit/origin.js'
import { receiving } from '../commit/proposals.js'
import { hasUnsent, nextParcel, noteSent, type Parcel } from '../forgetting/outbox.js'
import { dropOutdated, following, settled } from '../forgetting/settling.js'
import { findFork, mendFork } from '../forgetting/shared-id.js'
import type { Store } from '../store.js'
import type { CollectionState } from '../tables/catalog.js'
import type { RowNumber } from '../tables/places.js'

export type { Parcel }

/** A ledger of a few writers is told whole even where nothing is forgotten yet, so that it is there when it is needed. */
const fewWriters = 8
const askAtStretches = limits.maxStretches / 4

/** What syncing may do with a store's ledgers and outboxes. It is the only way in which a peer's word removes a version. */
export class Vouching {
  /** A ledger should be told to the collection's neighbours. If it `asks`, theirs are wanted in return. */
  readonly news: Pick<Signal<{ collection: string; asks: boolean }>, 'listen'>
  readonly blocked: ReadonlyMap<string, unknown>
  private readonly store: Store
  private readonly log: Log
  /** A store is rolled back once in a run at most, so no peer has cause to say so twice. */
  private readonly accusers = new Set<string>()
  private readonly uploading = new Set<string>()
  private readonly mending = new Map<string, Promise<void>>()

  constructor(store: Store, log: Log) {
    this.store = store
    this.log = log
    this.news = store.forgetter.news
    this.blocked = store.forgetter.blocked
  }

  /** That of an outbox is empty but for what it knows. */
  ledgerOf(name: string): Ledger {
    return this.store.history.bookOf(this.store.collection(name)).ledger
  }

  /** Where nothing is forgotten, a peer needs only the entries of the two nodes, and those with gaps. */
  toTell(name: string, ledger: Ledger, peerWriters: readonly string[]): Ledger {
    if (ledger.entries.size <= fewWriters || this.store.forgetter.isActive(name)) return ledger
    const { issued } = this.store.history.bookOf(this.store.collection(name))
    return ledger.filtered(
      (id, { stretches }) => issued.has(id) || peerWriters.includes(toHex(id)) || stretches.length > 0,
    )
  }

  isQuiet(name: string): boolean {
    return !this.mending.has(name) && !this.store.forgetter.isRemoving(name)
  }

  async untilQuiet(name: string, signal: AbortSignal): Promise<void> {
    while (!this.isQuiet(name))
      await raceSignal(this.mending.get(name) ?? this.store.forgetter.visited.next(signal), signal)
  }

  trustWallClock(skewMs: number | undefined): void {
    this.store.history.clock.trustWallClock(skewMs)
  }

  /** If a writer's ledger shows that this store shares an id with another, mends that. Undefined if it shows none. */
  mendSharedId(name: string, theirs: Ledger, peerId: string): Promise<void> | undefined {
    const subject = this.store.forgetter.subject(name)
    const fork = this.mending.has(name) ? undefined : findFork(subject, theirs)
    if (fork === undefined) return this.mending.get(name)
    const isFirstSign = fork.isPresent && this.mending.size === 0
    if (isFirstSign && this.accusers.has(peerId))
      throw malformed('the peer keeps telling of writes that were never made')
    if (isFirstSign) this.accusers.add(peerId)
    const mended = mendFork(subject, fork).then((rewritten) => {
      const why = 'this store was rolled back or cloned: a peer knows writes of it that it does not'
      this.log.warn({ collection: name, peerId, rewritten }, `${why}; it writes under a new id from here on`)
    })
    this.mending.set(name, mended)
    return mended.finally(() => this.mending.delete(name))
  }

  /** This node has every version of a writer's, as they were when it told its ledger. Returns how many values are set aside. */
  async settle(name: string, theirs: Ledger, outdated: readonly RowNumber[] = []): Promise<number> {
    const { forgetter } = this.store
    const subject = forgetter.subject(name)
    forgetter.adopt(name, settled(this.ledgerOf(name), theirs, subject))
    const setAside = await dropOutdated(subject, outdated)
    if (setAside > 0) forgetter.noteSetAside()
    if (outdated.length > 0) forgetter.wake(name)
    return setAside
  }

  /** Those of which all is forgotten. Their digest is that of a collection that never was, so no exchange tells of them. */
  emptiedIn(scope: Scope): string[] {
    const { history } = this.store
    const isEmptied = (one: CollectionState): boolean => one.versions === 0 && history.bookOf(one).ledger.hasHorizon
    return this.store.collections(scope).flatMap((one) => (isEmptied(one) ? one.name : []))
  }

  /** Makes an empty collection to keep a peer's horizon in. Without it, this node would take back what has been deleted. */
  async found(name: string, origin: PeerOrigin): Promise<void> {
    if (this.store.collection(name).id === 0)
      await this.store.commit(name, () => ({ ...receiving([]), founds: true }), origin)
  }

  /** Takes a writer's horizon, if this node has seen that far. Returns whether it has. */
  follow(name: string, theirs: Ledger): boolean {
    const { forgetter } = this.store
    const own = this.ledgerOf(name)
    forgetter.adopt(name, following(own, theirs, forgetter.subject(name)))
    return own.reaches(theirs, 'horizon')
  }

  wouldGain(name: string, theirs: Ledger): boolean {
    const own = this.ledgerOf(name)
    return own.taking(theirs, ['seen']) !== own
  }

  /** Two hubs that each get parts of an outbox must join their stretches before there are too many to keep. */
  noteUpload(name: string): void {
    const entries = [...this.ledgerOf(name).entries.values()]
    if (entries.some(({ stretches }) => stretches.length > 0 && stretches.length % askAtStretches === 0)) {
      this.store.forgetter.askAround(name)
    }
  }

  /** One link at a time uploads a collection. Undefined if another is. */
  claimOutbox(name: string): Cancel | undefined {
    if (this.uploading.has(name)) return undefined
    this.uploading.add(name)
    return () => this.uploading.delete(name)
  }

  hasUnsent(name: string): boolean {
    return hasUnsent({ store: this.store, name })
  }

  nextParcel(name: string, mostBytes: number): Parcel {
    return nextParcel({ store: this.store, name }, mostBytes)
  }

  noteSent(name: string, parcel: Parcel): void {
    const { forgetter } = this.store
    const keepSentMs = forgetter.rules.keepSentMs(name) ?? Infinity
    noteSent({ store: this.store, name }, parcel, keepSentMs)
    forgetter.noteSent(name, keepSentMs)
  }
}
