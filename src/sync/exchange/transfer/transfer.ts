import { malformed } from '../../../model/bytes.js'
import type { Edit } from '../../../model/copy-list.js'
import { Digest, type Hash, hashFromBytes, hashToBytes } from '../../../model/hash.js'
import type { Ledger } from '../../../model/ledger.js'
import type { View } from '../../../store/sketch/view.js'
import type { RowNumber } from '../../../store/tables/places.js'
import type { Stored } from '../../../store/tables/version-table.js'
import type { Lease } from '../../admission/downloads.js'
import { UnconfirmedError } from '../../wire/aborts.js'
import { Turn } from '../../wire/messages.generated.js'
import type { Ahead } from '../../wire/report.js'
import { countBelow, type Hints, isHinted, looksOverwritten } from '../find/hints.js'
import { readRequest, sendRequest } from '../find/request.js'
import { answerHeads, askAboutRows, usesHeads } from './heads.js'
import { Inbox } from './inbox.js'
import { Outbox } from './outbox.js'
import type { ExchangeParts } from './parts.js'
import { hintsOf, type ListedSurplus, type Surplus, WholeSurplus } from './surplus.js'

const { NOTHING, LARGE, SMALL } = Turn.Left
/** One turn each for small records, for those held back, and for large ones. */
const maxTurns = 3

export interface TransferPlan {
  /** Undefined streams the whole view. */
  readonly surplus: ListedSurplus | undefined
  readonly hints: Hints
  /** In a stream the larger side lets the smaller go first, and so learns what not to send. */
  readonly passesFirstTurn: boolean
  readonly weSend: boolean
  readonly peerSends: boolean
  readonly lease: Lease | undefined
  /** The peer's, as of its view. */
  readonly peerLedger: Ledger
  readonly peerIsEmpty: boolean
  /** Of a responder: the ids that only the peer has, ascending, and whether a Bloom filter has kept some from it. */
  readonly peerIds?: { readonly ids: readonly number[]; readonly areAll: boolean } | undefined
}

/**
 * Moves the records and confirms the result. The sides take turns, the initiator first, and a turn ends by saying what
 * its side has left. A side's last turn carries its proof: its residual, XOR the hashes of all that moved so far. So a
 * proof that matches shows both that the surpluses were exact, and that every record arrived as it was sent.
 */
export class Transfer {
  private readonly parts: ExchangeParts
  private readonly view: View
  private readonly plan: TransferPlan
  private readonly moved = new Digest()
  private readonly inbox: Inbox
  private readonly outbox: Outbox
  private readonly surplus: Surplus
  /** The rows of the surplus that the peer's horizon covers. It lacks them because they are dead. */
  private readonly outdated = new Set<RowNumber>()
  private hasSettled = false
  private hints: Hints
  private ahead: Ahead = { versions: 0, rows: [] }
  private heldRows: RowNumber[] | undefined
  private left: Turn.Left = SMALL
  private peerLeft: Turn.Left = SMALL
  private peerResidual: Hash | undefined
  /** What had moved when the initiator last gave its proof. */
  private movedAtProof: Hash | undefined

  constructor(parts: ExchangeParts, view: View, plan: TransferPlan) {
    this.parts = parts
    this.view = view
    this.plan = plan
    this.hints = plan.hints
    this.inbox = new Inbox(parts, view, this.moved, plan.lease)
    this.outbox = new Outbox(
      parts,
      view,
      this.moved,
      plan.peerIsEmpty ? undefined : (one, edits) => this.chooseEdit(one, edits),
    )
    this.surplus = plan.surplus ?? new WholeSurplus(view, this.inbox.knownToPeer)
  }

  /** The responder's turn is always the last, so the initiator knows that its records are on the peer's disk. */
  async run(): Promise<Ahead> {
    const { isInitiator, lanes } = this.parts.exchange
    if (isInitiator) await this.sendReaderHints()
    for (let turn = 0; this.left !== NOTHING || this.peerLeft !== NOTHING; turn++) {
      if (turn === maxTurns) throw malformed('an exchange has too many turns')
      if (!isInitiator) await this.listen()
      await lanes.speaking.run(() => this.speak(turn === 0 && this.plan.passesFirstTurn))
      if (isInitiator) await this.listen()
    }
    if (this.peerResidual !== this.residual) throw new UnconfirmedError('The digests still differ after the exchange.')
    await this.settle()
    const withheld = this.parts.terms.peerMaySend ? 0 : this.outdated.size
    return { ...this.ahead, versions: this.ahead.versions + withheld }
  }

  /** A stream sends all, since neither side knows what the other has, unless one has nothing. */
  private get isExact(): boolean {
    return this.plan.surplus !== undefined || this.plan.peerIsEmpty || this.view.collection.versions === 0
  }

  /** The peel tells a responder which ancestor the peer holds. The hints tell an initiator only that it holds the key. */
  private chooseEdit({ version }: Stored, edits: readonly Edit[]): Edit | undefined {
    const { peerIds, surplus } = this.plan
    if (peerIds === undefined) return surplus === undefined || isHinted(this.hints, version) ? edits.at(0) : undefined
    const held = edits.find(({ baseId }) => peerIds.ids[countBelow(peerIds.ids, baseId)] === baseId)
    return held ?? (peerIds.areAll ? undefined : edits.at(0))
  }

  /** Notes the version if it is. */
  private isOutdated({ version, row }: Stored): boolean {
    const isCovered = this.isExact && this.plan.peerLedger.covers('horizon', version.clock)
    if (isCovered) this.outdated.add(row)
    return isCovered
  }

  /** Once confirmed, this node has all that the peer's view had. Only a writer is believed, and only one that could send. */
  private async settle(): Promise<void> {
    const { store, exchange } = this.parts
    const { peerSends, peerLedger } = this.plan
    if (this.hasSettled || !peerSends || peerLedger.entries.size === 0 || (peerLedger.hasHorizon && !this.isExact))
      return
    this.hasSettled = true
    this.view.check()
    exchange.costs.dropped += await store.vouching.settle(exchange.collection, peerLedger, [...this.outdated])
  }

  /** A responder's hints go with its request. A reader that opens has no request, so it sends one of hints alone. */
  private async sendReaderHints(): Promise<void> {
    const { exchange, terms } = this.parts
    const { surplus, peerSends } = this.plan
    if (!usesHeads(terms) || !peerSends || !surplus?.rows.length) return
    await sendRequest(exchange, this.view, [], await hintsOf(this.view, surplus))
  }

  /** A side that streams and may not send has nothing to account for. */
  private get residual(): Hash {
    return this.plan.weSend || this.plan.surplus !== undefined ? this.surplus.residual : new Digest().value
  }

  /** A responder's proof tells nothing while it will speak again, or if it is the very one that it has just been given. */
  private get needsProof(): boolean {
    const { exchange, terms } = this.parts
    if (exchange.isInitiator || terms.protocol === 1) return true
    return this.peerLeft === NOTHING && (this.peerResidual !== this.residual || this.movedAtProof !== this.moved.value)
  }

  private async speak(passes: boolean): Promise<void> {
    this.parts.exchange.signal.throwIfAborted()
    if (this.left === SMALL && !passes) await this.sendSmall()
    // Large values go last on both sides, so that none of them blocks the rest on a link that keeps dropping.
    if (this.left === LARGE && this.peerLeft !== SMALL) {
      await this.outbox.sendLarge()
      this.left = NOTHING
    }
    const isLast = this.left === NOTHING
    const proof = isLast && this.needsProof ? hashToBytes(new Digest(this.residual, this.moved.value).value) : undefined
    const { exchange, terms } = this.parts
    if (isLast && exchange.isInitiator) this.movedAtProof = this.moved.value
    // The exchange's last turn tells the initiator that its deletes have taken effect, forgotten ones too.
    if (isLast && !exchange.isInitiator && this.peerResidual === this.residual) await this.settle()
    await exchange.send('turn', {
      left: this.left,
      proof,
      ahead: terms.peerMaySend ? this.ahead.rows.length : this.outdated.size,
    })
  }

  private async sendSmall(): Promise<void> {
    const { records } = this.parts.store
    if (this.heldRows === undefined) {
      this.heldRows = await this.sendSurplus()
      if (usesHeads(this.parts.terms)) await this.sendWanted(this.heldRows.splice(0))
    } else {
      // Whatever the peer's records have not superseded.
      for (const page of records.inRows(this.view.collection, this.heldRows.splice(0))) await this.outbox.add(page)
    }
    if (this.heldRows.length === 0 && this.plan.weSend) {
      for (const key of new Set(this.surplus.overwrittenKeys())) {
        await this.outbox.add(records.ofKey(this.view.collection, key))
      }
      this.view.check()
    }
    await this.outbox.finish()
    if (this.heldRows.length === 0) this.left = this.outbox.hasLarge ? LARGE : NOTHING
  }

  private async sendWanted(heldRows: readonly RowNumber[]): Promise<void> {
    const { exchange, store } = this.parts
    const wanted = await askAboutRows(exchange, this.view, store.records, heldRows)
    for (const page of store.records.inRows(this.view.collection, wanted)) await this.outbox.add(page)
  }

  /** Returns the rows held back because the peer seems to have overwritten them. */
  private async sendSurplus(): Promise<RowNumber[]> {
    const { weSend, surplus } = this.plan
    const { hints } = this
    const held: RowNumber[] = []
    if (!weSend && surplus === undefined) return held
    for (const page of this.surplus.read()) {
      const live = page.filter((one) => !this.isOutdated(one))
      const fresh = live.filter((one) => weSend && !(looksOverwritten(hints, one.version) && held.push(one.row)))
      await this.outbox.add(fresh)
    }
    return held
  }

  private async listen(): Promise<void> {
    const { exchange, terms, store } = this.parts
    for (let isFirst = this.heldRows === undefined; ; isFirst = false) {
      const message = await exchange.next('turn', 'records', 'offer', 'missed', 'heads', 'request')
      if (message.kind === 'turn') return this.takeTurn(message.body)
      if (message.kind === 'request') {
        if (!isFirst || !usesHeads(terms) || terms.peerMaySend) throw malformed('a request came during the transfer')
        this.hints = await readRequest(exchange, this.view, message.body, [])
        continue
      }
      if (!this.plan.peerSends) throw malformed('records came from a peer that may not send any')
      if (message.kind !== 'heads') await this.inbox.take(message)
      else if (usesHeads(terms)) await answerHeads(exchange, this.view, store.records, message.body.batch)
      else throw malformed('heads came on a link that does not use them')
    }
  }

  private async takeTurn({ left, proof, ahead }: Turn): Promise<void> {
    const { exchange, terms } = this.parts
    const peerHadFinished = this.peerLeft === NOTHING
    this.peerLeft = left
    if (left !== NOTHING) return
    if (!exchange.isInitiator) this.movedAtProof = this.moved.value
    if (proof.length > 0 || !exchange.isInitiator || terms.protocol === 1) {
      this.peerResidual = new Digest(hashFromBytes(proof), this.moved.value).value
    } else {
      this.peerResidual = this.movedAtProof === this.moved.value ? this.residual : undefined
    }
    if (!terms.peerMaySend) this.ahead = { versions: ahead, rows: [] }
    else if (!terms.weMaySend && this.plan.peerSends && !peerHadFinished) this.ahead = await this.findAhead(ahead)
  }

  /** Whatever is left of a reader's surplus once the writer has sent all that it has, and what it knows to be dead. */
  private async findAhead(withheld: number): Promise<Ahead> {
    const rows: RowNumber[] = []
    for (const page of this.view.collection.versions === 0 ? [] : this.surplus.read()) {
      for (const one of page) if (!this.isOutdated(one)) rows.push(one.row)
      await this.view.breathe()
    }
    return { versions: rows.length + withheld, rows }
  }
}
