import { malformed } from '../../model/bytes.js'
import { hasCode } from '../../model/errors.js'
import { decodeLedger, encodeLedger } from '../../model/ledger-bytes.js'
import { Ledger } from '../../model/ledger.js'
import { PeerOrigin } from '../../store/commit/origin.js'
import type { SyncStore } from '../../store/replica/for-sync.js'
import { digestFromWire, digestToWire } from '../peer/digests.js'
import { checkShared, type Terms } from '../peer/terms.js'
import { Vouch } from '../wire/messages.generated.js'
import { queueLimits } from '../wire/queue-limits.js'
import type { Wire } from '../wire/wire.js'

const { WHOLE, BASE, CHANGES } = Vouch.Form
/** A smaller ledger is told whole each time, and neither side remembers it. */
const rememberFromEntries = 8
const maxRememberedEntries = 65_536

export interface VouchParts {
  readonly terms: Terms
  readonly wire: Wire
  readonly store: Pick<SyncStore, 'collection' | 'vouching'>
  readonly needExchange: () => void
}

/** Keeps ledgers moving between nodes that need no exchange, so that both forget the same versions and stay equal. */
export class Vouches {
  private readonly parts: VouchParts
  private readonly told = new Map<string, Ledger>()
  private readonly heard = new Map<string, Ledger>()
  /** Those of which the peer had more to give, but whose digests differed just then. */
  private readonly toAskAgain = new Set<string>()
  private emptied: string[] = []

  constructor(parts: VouchParts) {
    this.parts = parts
  }

  start(): void {
    const { terms, store } = this.parts
    for (const name of store.vouching.blocked.keys()) if (terms.takes.covers(name)) this.tell(name, true)
    if (terms.protocol > 1) this.emptied = store.vouching.emptiedIn(terms.sends)
    this.tellEmptied()
  }

  /** The link has been found in sync. */
  askAgain(): void {
    for (const name of this.toAskAgain) this.tell(name, true)
    this.toAskAgain.clear()
    this.tellEmptied()
  }

  tell(collection: string, wantsTheirs: boolean): void {
    const { terms } = this.parts
    const [gives, asks] = [terms.sends.covers(collection), wantsTheirs && terms.takes.covers(collection)]
    if (terms.protocol > 1 && !terms.oneOff && (gives || asks) && this.hasRoom) this.post(collection, gives, asks)
  }

  private get hasRoom(): boolean {
    return this.parts.wire.backlogBytes <= queueLimits.chatterBytes
  }

  /** Also on a one-off link: a node that only ever syncs on demand has no other way to learn of them. */
  private tellEmptied(): void {
    for (let name; this.hasRoom && (name = this.emptied.pop()) !== undefined;) this.post(name, true, false)
  }

  private post(collection: string, gives: boolean, asks: boolean): void {
    const { wire, store } = this.parts
    const ledger = gives ? store.vouching.ledgerOf(collection) : Ledger.empty
    const base = this.told.get(collection)
    const hasBase = base !== undefined && [...base.entries.keys()].every((writer) => ledger.entries.has(writer))
    const fits = entriesIn(this.told) - (base?.entries.size ?? 0) + ledger.entries.size <= maxRememberedEntries
    const form = ledger.entries.size < rememberFromEntries || !fits ? WHOLE : hasBase ? CHANGES : BASE
    const part = form === CHANGES ? ledger.filtered((writer, entry) => entry !== base?.of(writer)) : ledger
    const bytes = encodeLedger(part)
    if (bytes.length === 0 && part.entries.size > 0) return
    if (form === WHOLE) this.told.delete(collection)
    else this.told.set(collection, ledger)
    wire.post('vouch', {
      collection,
      digest: digestToWire(store.collection(collection).digest),
      ledger: bytes,
      form,
      asks,
    })
  }

  /** The pushes before it have been committed. */
  async hear(vouch: Vouch): Promise<void> {
    const { terms } = this.parts
    const { collection } = vouch
    checkShared(terms, collection)
    try {
      if (terms.takes.covers(collection)) await this.take(collection, this.wholeOf(vouch), vouch.digest)
    } catch (error) {
      // The exchange meets the same fault, and reports it.
      if (!hasCode(error, 'DISK_FULL', 'DAMAGED', 'STORAGE_FAILED', 'LIMIT_EXCEEDED')) throw error
      this.parts.needExchange()
    }
    if (vouch.asks) this.tell(collection, false)
  }

  private async take(name: string, theirs: Ledger, digest: Uint8Array): Promise<void> {
    const { terms, store, needExchange } = this.parts
    const { vouching } = store
    const mending = vouching.mendSharedId(name, theirs, terms.peerId)
    if (mending !== undefined) return mending.then(needExchange)
    const isEqual = (): boolean => digestFromWire(digest) === store.collection(name).digest
    if (isEqual() && theirs.hasHorizon) await vouching.found(name, new PeerOrigin(terms.peerId, terms.peerIsConfined))
    if (isEqual()) {
      await vouching.settle(name, theirs)
    } else if (!vouching.follow(name, theirs) || (vouching.blocked.has(name) && vouching.wouldGain(name, theirs))) {
      if (store.collection(name).id !== 0) this.toAskAgain.add(name)
      needExchange()
    }
  }

  private wholeOf({ collection, ledger, form }: Vouch): Ledger {
    const base = form === CHANGES ? this.heard.get(collection) : Ledger.empty
    if (base === undefined) throw malformed('a ledger changes one that was never told')
    const whole = base.replacing(decodeLedger(ledger).entries)
    if (form === WHOLE || whole.entries.size === 0) this.heard.delete(collection)
    else this.heard.set(collection, whole)
    if (entriesIn(this.heard) > maxRememberedEntries) throw malformed('the peer has told too many ledgers to remember')
    return whole
  }
}

function entriesIn(ledgers: ReadonlyMap<string, Ledger>): number {
  let entries = 0
  for (const ledger of ledgers.values()) entries += ledger.entries.size
  return entries
}
