import { Digest, type Hash, hashFromBytes, hashToBytes } from '../../model/hash.js'
import type { SyncStore } from '../../store/replica/for-sync.js'
import type { Commit } from '../../store/store.js'
import type { Check } from '../wire/messages.generated.js'
import { combinedDigest, digestFromWire, digestToWire, sharedCollections } from './digests.js'
import { Lead } from './lead.js'
import type { Terms } from './terms.js'

/** What one exchange proves, told step by step. Its marks are taken first, so each digest it sees is as new or newer. */
export interface Witness {
  /** Of the other shared collections, all but these were found equal. */
  othersDiffer(names: readonly string[]): void
  equal(): void
  differs(peerDigest: Hash): void
  /** A responder speaks last, so only a receipt tells it that its records arrived. Returns whether to ask for one. */
  expectReceipt(): boolean
  confirmed(outcome: { peerHasOurs: boolean; weHaveTheirs: boolean; isAhead: boolean }): void
}

/**
 * What is known of one peer's state, and all that may be concluded from it. Every report of "in sync" and of
 * "delivered" comes from here, and rests on a digest that the peer took of its own disk.
 */
export class Agreement {
  peerDigest: Hash | undefined
  private readonly store: SyncStore
  private readonly terms: Terms
  /** Only a reader that is linked to a writer has one. */
  private readonly lead: Lead | undefined
  /** Between a reader and a writer: a digest of the writer's, of which the reader lacks nothing. */
  private coveredDigest: Hash | undefined
  private readerWasAhead = false
  private awaitedReceipt: { collection: string; mark: number } | undefined

  constructor(store: SyncStore, terms: Terms) {
    this.store = store
    this.terms = terms
    this.lead = terms.peerMaySend && !terms.weMaySend ? new Lead(store) : undefined
  }

  /** Of all the collections that the link shares. */
  get digest(): Hash {
    return combinedDigest(sharedCollections(this.store, this.terms))
  }

  /** Whether the digest that the peer last told equals ours now. */
  get inSync(): boolean {
    return this.peerDigest === this.digest
  }

  /** Whether the link's reader holds versions that its writer lacks, which no exchange can change. */
  get readerIsAhead(): boolean {
    return this.readerWasAhead && !this.inSync
  }

  /** The collections in which this node, as a reader, is known to be ahead. */
  get aheadIn(): string[] {
    return this.readerIsAhead ? (this.lead?.collections ?? []) : []
  }

  /** Whether an exchange would move nothing, as far as the digest that the peer last told shows. */
  get agrees(): boolean {
    const { digest, peerDigest, coveredDigest } = this
    const writerDigest = this.terms.weMaySend ? digest : peerDigest
    return peerDigest === digest || (coveredDigest !== undefined && coveredDigest === writerDigest)
  }

  /** This side's part of a check. */
  tell(): Partial<Pick<Check, 'digest' | 'covers'>> {
    // A change here can have made the two equal, and then the peer has no reason to speak.
    this.deliverIfAgreed()
    const covered = this.lead !== undefined && this.readerWasAhead ? this.coveredDigest : undefined
    return { digest: digestToWire(this.digest), covers: covered === undefined ? undefined : hashToBytes(covered) }
  }

  /** Takes the peer's part of a check. Returns whether the writer has yet to hear that this reader covers it. */
  hear({ digest, covers }: Check): boolean {
    const own = this.digest
    const told = (this.peerDigest = digestFromWire(digest))
    const { lead, coveredDigest, readerWasAhead } = this
    if (told === own) {
      this.readerWasAhead = false
      lead?.forget(() => true)
    } else if (lead !== undefined) {
      if (lead.explains(new Digest(own, told).value)) this.coveredDigest = told
      this.readerWasAhead = (readerWasAhead || this.coveredDigest === told) && lead.collections.length > 0
    } else if (this.isWriterToReader) {
      if (covers.length > 0) this.coveredDigest = hashFromBytes(covers)
      this.readerWasAhead = covers.length > 0 || this.coveredDigest === own
    }
    this.deliverIfAgreed()
    return lead !== undefined && this.coveredDigest !== coveredDigest
  }

  /** A round over all collections, begun when this node had `digest`, has been confirmed. */
  noteRound(digest: Hash): void {
    if (this.isWriterToReader) this.coveredDigest = digest
  }

  /** It comes before the peer's next exchange opens, so it answers the last request for one. */
  noteReceipt(): void {
    if (this.awaitedReceipt !== undefined) this.deliver(this.awaitedReceipt.collection, this.awaitedReceipt.mark)
    this.awaitedReceipt = undefined
  }

  notePush(commit: Commit): void {
    this.lead?.notePush(commit)
  }

  /** A collection has lost versions here, so what was covered may not be any more. */
  noteLoss(collection: string): void {
    this.coveredDigest = undefined
    this.readerWasAhead = false
    this.lead?.forget((name) => name === collection)
  }

  witness(collection: string, comparesOthers: boolean): Witness {
    const { deliveries } = this.store
    const mark = deliveries.written(collection)
    const otherMarks = comparesOthers ? deliveries.pending() : []
    return {
      othersDiffer: (names) => {
        const open = new Set([collection, ...names])
        this.lead?.forget((name) => !open.has(name))
        for (const [name, itsMark] of otherMarks) if (!open.has(name)) this.deliver(name, itsMark)
      },
      equal: () => {
        this.lead?.forget((name) => name === collection)
        this.deliver(collection, mark)
      },
      differs: (peerDigest) => this.lead?.begin(collection, peerDigest),
      expectReceipt: () => {
        const isWanted = deliveries.undelivered(collection, mark) > 0 && this.terms.takesDelivery(collection)
        this.awaitedReceipt = isWanted ? { collection, mark } : undefined
        return isWanted
      },
      confirmed: ({ peerHasOurs, weHaveTheirs, isAhead }) => {
        if (weHaveTheirs) this.lead?.end(isAhead)
        if (peerHasOurs) this.deliver(collection, mark)
      },
    }
  }

  private get isWriterToReader(): boolean {
    return this.terms.weMaySend && !this.terms.peerMaySend
  }

  private deliverIfAgreed(): void {
    const marks = this.store.deliveries.pending()
    if (marks.size > 0 && this.agrees) for (const [name, mark] of marks) this.deliver(name, mark)
  }

  private deliver(collection: string, mark: number): void {
    const { deliveries } = this.store
    if (deliveries.undelivered(collection, mark) > 0 && this.terms.takesDelivery(collection)) {
      deliveries.deliver(collection, mark)
    }
  }
}
