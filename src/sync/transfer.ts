import { malformed } from '../model/bytes.js'
import { Digest, type Hash, hashFromBytes, hashToBytes } from '../model/hash.js'
import type { View } from '../store/view.js'
import { UnconfirmedError } from './aborts.js'
import type { Lease } from './downloads.js'
import type { ExchangeContext } from './exchange-context.js'
import { type Hints, looksOverwritten } from './hints.js'
import { Inbox } from './inbox.js'
import { Turn } from './messages.generated.js'
import { Outbox } from './outbox.js'
import { type Surplus, WholeSurplus } from './surplus.js'

const { NOTHING, LARGE, SMALL } = Turn.Left
/** One turn each for small records, for those held back, and for large ones. */
const maxTurns = 3

export interface TransferPlan {
  /** Undefined streams the whole view. */
  readonly surplus: Surplus | undefined
  readonly hints: Hints
  /** In a stream the larger side lets the smaller go first, and so learns what not to send. */
  readonly passesFirstTurn: boolean
  readonly weSend: boolean
  readonly peerSends: boolean
  readonly lease: Lease | undefined
}

/**
 * Moves the records and confirms the result. The sides take turns, the initiator first, and a turn ends by saying what
 * its side has left. A side's last turn carries its proof: its residual, XOR the hashes of all that moved so far. So a
 * proof that matches shows both that the surpluses were exact, and that every record arrived as it was sent.
 */
export class Transfer {
  private readonly context: ExchangeContext
  private readonly view: View
  private readonly plan: TransferPlan
  private readonly moved = new Digest()
  private readonly inbox: Inbox
  private readonly outbox: Outbox
  private readonly surplus: Surplus
  private heldRows: number[] | undefined
  private left: Turn.Left = SMALL
  private peerLeft: Turn.Left = SMALL
  private peerResidual: Hash | undefined

  constructor(context: ExchangeContext, view: View, plan: TransferPlan) {
    this.context = context
    this.view = view
    this.plan = plan
    this.inbox = new Inbox(context, view, this.moved, plan.lease)
    this.outbox = new Outbox(context, view, this.moved)
    this.surplus = plan.surplus ?? new WholeSurplus(view, this.inbox.knownToPeer)
  }

  /** The responder's turn is always the last, so the initiator knows that its records are on the peer's disk. */
  async run(): Promise<void> {
    const { isInitiator } = this.context.talk
    for (let turn = 0; this.left !== NOTHING || this.peerLeft !== NOTHING; turn++) {
      if (turn === maxTurns) throw malformed('an exchange has too many turns')
      if (!isInitiator) await this.listen()
      await this.speak(turn === 0 && this.plan.passesFirstTurn)
      if (isInitiator) await this.listen()
    }
    if (this.peerResidual !== this.residual) throw new UnconfirmedError('The digests still differ after the exchange.')
  }

  /** A side that streams and may not send has nothing to account for. */
  private get residual(): Hash {
    return this.plan.weSend || this.plan.surplus !== undefined ? this.surplus.residual : new Digest().value
  }

  private async speak(passes: boolean): Promise<void> {
    if (this.left === SMALL && !passes) await this.sendSmall()
    // Large values go last on both sides, so that none of them blocks the rest on a link that keeps dropping.
    if (this.left === LARGE && this.peerLeft !== SMALL) {
      await this.outbox.sendLarge()
      this.left = NOTHING
    }
    const isLast = this.left === NOTHING
    const proof = isLast ? hashToBytes(new Digest(this.residual, this.moved.value).value) : undefined
    await this.context.talk.send('turn', { left: this.left, proof })
  }

  private async sendSmall(): Promise<void> {
    const { records } = this.context.store
    if (this.heldRows === undefined) {
      this.heldRows = await this.sendSurplus()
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
    await this.outbox.flush()
    if (this.heldRows.length === 0) this.left = this.outbox.hasLarge ? LARGE : NOTHING
  }

  /** Returns the rows held back because the peer seems to have overwritten them. */
  private async sendSurplus(): Promise<number[]> {
    const { weSend, hints, surplus } = this.plan
    const held: number[] = []
    if (!weSend && surplus === undefined) return held
    for (const page of this.surplus.read()) {
      const fresh = page.filter((one) => weSend && !(looksOverwritten(hints, one.version) && held.push(one.row)))
      await this.outbox.add(fresh)
    }
    return held
  }

  private async listen(): Promise<void> {
    for (;;) {
      const message = await this.context.talk.next('turn', 'records', 'offer')
      if (message.kind === 'turn') {
        this.peerLeft = message.body.left
        if (this.peerLeft === NOTHING) {
          this.peerResidual = new Digest(hashFromBytes(message.body.proof), this.moved.value).value
        }
        return
      }
      if (!this.plan.peerSends) throw malformed('records came from a peer that may not send any')
      if (message.kind === 'records') await this.inbox.takeBatches(message.body)
      else await this.inbox.takeOffer(message.body)
    }
  }
}
