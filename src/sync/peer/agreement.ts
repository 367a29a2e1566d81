import { malformed, noBytes } from '../../model/bytes.js'
import { Digest, type Hash } from '../../model/hash.js'
import type { SyncStore } from '../../store/replica/for-sync.js'
import type { Commit } from '../../store/store.js'
import type { Draft } from '../wire/frames.js'
import type { Check } from '../wire/messages.generated.js'
import { digestToWire } from './digests.js'
import { type Sector, sectorsOf } from './sector.js'
import type { Terms } from './terms.js'

const briefBytes = 8
const maxAwaitedBriefs = 32

/** What one exchange proves, told step by step. Its marks are taken first, so each digest it sees is as new or newer. */
export interface Witness {
  /** Of the other shared collections, all but these were found equal. */
  othersDiffer(names: readonly string[]): void
  equal(): void
  differs(peerDigest: Hash): void
  /** A responder speaks last, so only a receipt tells it that its records arrived. Returns whether to ask for one. */
  expectReceipt(): boolean
  confirmed(outcome: { peerHasOurs: boolean; weHaveTheirs: boolean; isAhead: boolean }): void
  /** The exchange is over, confirmed or not. */
  end(): void
}

/**
 * What is known of one peer's state, and all that may be concluded from it. Every report of "in sync" and of
 * "delivered" comes from here, and rests on a digest that the peer took of its own disk.
 */
export class Agreement {
  private readonly store: SyncStore
  private readonly terms: Terms
  private readonly sectors: readonly Sector[]
  /** By what the receipt will name, which is nothing unless the exchange is light. */
  private readonly awaitedReceipts = new Map<string, { collection: string; mark: number }>()
  /** The states that pushes have told, and the writes that a peer has if it has been in one of them. */
  private readonly awaitedBriefs: { brief: string; collection: string; mark: number }[] = []
  private wasInSync = false

  constructor(store: SyncStore, terms: Terms) {
    this.store = store
    this.terms = terms
    this.sectors = sectorsOf(store, terms)
  }

  /** Stays the same for as long as neither this node's digests change, nor those that the peer tells. */
  get state(): string {
    return this.sectors.map(({ digest, peerDigest }) => digest + peerDigest).join('')
  }

  /** Whether the digests that the peer last told equal ours now, and no upload is waiting. */
  get inSync(): boolean {
    const { uploads } = this.terms
    const hasUploaded = uploads.isEmpty || this.store.deliveries.pending(uploads).size === 0
    return hasUploaded && this.sectors.every((sector) => sector.inSync)
  }

  /** Whether either side holds versions of a collection that it only reads, which the other lacks. */
  get readerIsAhead(): boolean {
    return this.sectors.some((sector) => sector.readerIsAhead)
  }

  /** The collections in which this node, as a reader, is known to be ahead. */
  get aheadIn(): string[] {
    return this.sectors.flatMap((sector) => (sector.readerIsAhead ? (sector.lead?.collections ?? []) : []))
  }

  /** Whether an exchange would move nothing, as far as the digests that the peer last told show. */
  get agrees(): boolean {
    return this.sectors.every((sector) => sector.agrees)
  }

  /** Eight bytes that stand for this side's digests. Each collection hashes under its own key, so their XOR will do. */
  get brief(): string {
    return new Digest(...this.sectors.map((sector) => sector.digest)).value.slice(0, briefBytes)
  }

  /** For a push of this collection's latest writes. Undefined unless the two were in sync, or will be once all has arrived. */
  tellBrief(collection: string): string | undefined {
    if (!this.wasInSync || this.awaitedBriefs.length >= maxAwaitedBriefs) return undefined
    const { brief } = this
    this.awaitedBriefs.push({ brief, collection, mark: this.store.deliveries.written(collection) })
    return brief
  }

  /** The peer has had this brief digest. Returns whether that is this side's now. */
  hearBrief(brief: string): boolean {
    const at = this.awaitedBriefs.findIndex((awaited) => awaited.brief === brief)
    for (const { collection, mark } of this.awaitedBriefs.splice(0, at + 1)) this.deliver(collection, mark)
    if (brief !== this.brief) return false
    for (const sector of this.sectors) sector.hear({ digest: digestToWire(sector.digest), covers: noBytes })
    this.wasInSync = true
    this.deliverIfAgreed()
    return true
  }

  /** This side's part of a check. */
  tell(): Draft<'check'> {
    // A change here can have made the two equal, and then the peer has no reason to speak.
    this.deliverIfAgreed()
    const [first, ...sectors] = this.sectors.map((sector) => sector.tell())
    return { ...first, sectors }
  }

  /** Takes the peer's part of a check. Returns whether a writer has yet to hear that this reader covers it. */
  hear(check: Check): boolean {
    const told = [check, ...check.sectors]
    if (told.length !== this.sectors.length) throw malformed("a check does not fit the link's terms")
    const owesReply = this.sectors.map((sector, i) => sector.hear(told[i])).includes(true)
    this.wasInSync = this.sectors.every((sector) => sector.inSync)
    if (this.wasInSync) this.awaitedBriefs.length = 0
    this.deliverIfAgreed()
    return owesReply
  }

  /** Call the result once a round over all collections, begun now, has been confirmed. */
  beginRound(): () => void {
    const digests = this.sectors.map((sector) => sector.digest)
    return () => this.sectors.forEach((sector, i) => sector.noteRound(digests[i]))
  }

  /** It comes before the peer's next exchange of that collection opens, so it answers the last request for one. */
  noteReceipt(named: string): void {
    const awaited = this.awaitedReceipts.get(named)
    this.awaitedReceipts.delete(named)
    if (awaited !== undefined) this.deliver(awaited.collection, awaited.mark)
  }

  notePush(commit: Commit): void {
    this.sectorOf(commit.collection)?.lead?.notePush(commit)
  }

  noteLoss(collection: string): void {
    this.sectorOf(collection)?.noteLoss(collection)
  }

  witness(collection: string, { comparesOthers = false, isLight = false }): Witness {
    const { deliveries } = this.store
    const mark = deliveries.written(collection)
    const otherMarks = comparesOthers ? deliveries.pending(this.terms.sends) : []
    const lead = this.sectorOf(collection)?.lead
    return {
      othersDiffer: (names) => {
        const open = new Set([collection, ...names])
        for (const sector of this.sectors) sector.lead?.forget((name) => !open.has(name))
        for (const [name, itsMark] of otherMarks) if (!open.has(name)) this.deliver(name, itsMark)
      },
      equal: () => {
        lead?.drop(collection)
        this.deliver(collection, mark)
      },
      differs: (peerDigest) => lead?.begin(collection, peerDigest),
      expectReceipt: () => {
        const isWanted = deliveries.undelivered(collection, mark) > 0 && this.terms.takesDelivery(collection)
        const named = isLight ? collection : ''
        if (isWanted) this.awaitedReceipts.set(named, { collection, mark })
        else this.awaitedReceipts.delete(named)
        return isWanted
      },
      confirmed: ({ peerHasOurs, weHaveTheirs, isAhead }) => {
        if (weHaveTheirs) lead?.confirm(collection, isAhead)
        if (peerHasOurs) this.deliver(collection, mark)
      },
      end: () => lead?.end(collection),
    }
  }

  private sectorOf(collection: string): Sector | undefined {
    return this.sectors.find((sector) => sector.covers(collection))
  }

  private deliverIfAgreed(): void {
    for (const sector of this.sectors) {
      if (!sector.roles.weMaySend || !sector.agrees) continue
      for (const [name, mark] of this.store.deliveries.pending(sector.scope)) {
        if (sector.covers(name)) this.deliver(name, mark)
      }
    }
  }

  private deliver(collection: string, mark: number): void {
    const { deliveries } = this.store
    if (deliveries.undelivered(collection, mark) > 0 && this.terms.takesDelivery(collection)) {
      deliveries.deliver(collection, mark)
    }
  }
}
