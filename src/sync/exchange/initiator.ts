import { decoding, malformed, noBytes } from '../../model/bytes.js'
import type { View } from '../../store/sketch/view.js'
import { answerFilter, type FilterShape, sendFilter, type Sifted } from './find/bloom.js'
import {
  checkCount,
  combinedDigest,
  differingOthers,
  digestFromWire,
  digestToWire,
  sharedCollections,
  sideOf,
} from './find/compare.js'
import type { ExchangeContext } from '../peer/terms.js'
import { checkRoom, type Directions, directionsOf, Holdings, methodOnWire } from './setup.js'
import { readRequest } from './find/request.js'
import { type Hints, noHints } from './find/hints.js'
import type { Summary } from '../wire/messages.generated.js'
import { sendCells } from './find/peel.js'
import { choose, clampEstimate, fillOf, maxCellCount, segmentBitsFor, type Side } from './find/plan.js'
import type { Method } from '../wire/report.js'
import { ListedSurplus } from './transfer/surplus.js'
import { type Ahead, Transfer } from './transfer/transfer.js'

export interface Opening {
  /** Empty if the link shares none that we know of, and only the others are compared. */
  readonly collection: string
  /** Set to hear which other shared collections differ, at no further round trip. */
  readonly onOthers?: ((names: string[]) => void) | undefined
  /** Told if the link's reader, whichever side that is, keeps versions that its writer lacks. */
  readonly onAhead?: ((collection: string, ahead: Ahead) => void) | undefined
  readonly salt?: Uint8Array | undefined
  readonly dryRun: boolean
}

/** The side that opens an exchange: it estimates, chooses the method and sends the cells. Resolves once confirmed. */
export async function initiate(context: ExchangeContext, opening: Opening): Promise<void> {
  const { talk, store, terms } = context
  const { collection: name, salt = noBytes, onOthers } = opening
  const own = store.collection(name)
  const witness = context.agreement.witness(name, onOthers !== undefined)
  const weHaveRoom = context.downloads.hasRoom
  await talk.send('open', {
    collection: name,
    digest: digestToWire(own.digest),
    count: own.versions,
    compareOthers: onOthers !== undefined,
    othersDigest: onOthers && digestToWire(combinedDigest(sharedCollections(store, terms, name))),
    salt,
    noRoom: !weHaveRoom,
  })
  const summary = await talk.expect('summary')
  if (onOthers !== undefined) {
    const names = differingOthers(store, terms, name, summary)
    witness.othersDiffer(names)
    onOthers(names)
  }
  if (summary.equal) return witness.equal()
  checkCount(summary.count)
  if (name === '') throw malformed('a summary tells of a collection that nobody named')

  const room = { weHaveRoom, peerHasRoom: !summary.noRoom }
  const directions = directionsOf(context, room)
  witness.differs(digestFromWire(summary.digest))
  await Holdings.during(context, name, salt, async (holdings) => {
    const ahead = await reconcile(context, holdings, summary, directions, opening)
    if (ahead.versions > 0) opening.onAhead?.(name, ahead)
    if (opening.dryRun) return
    if (summary.wantsReceipt && directions.peerSends) context.wire.post('receipt', {})
    witness.confirmed({
      peerHasOurs: directions.weSend,
      weHaveTheirs: directions.peerSends,
      isAhead: ahead.versions > 0,
    })
  })
  if (!opening.dryRun) checkRoom(context, room)
}

async function reconcile(
  context: ExchangeContext,
  holdings: Holdings,
  summary: Summary,
  directions: Directions,
  opening: Opening,
): Promise<Ahead> {
  const { talk, store } = context
  const { view } = holdings
  const { dryRun } = opening
  const own = sideOf(view.collection)
  const peer: Side = summary
  const estimated = (): number => decoding('an estimator', () => view.estimator.estimateDifference(summary.estimator))
  const estimate = clampEstimate(summary.estimator.length === 0 ? Infinity : estimated(), own, peer)
  const { method, slotWidth } = choose(own, peer, estimate, allowedMethods(context, own, peer, directions, opening))
  const shape = { slotWidth, segmentBits: segmentBitsFor(own, peer) }
  if (directions.peerSends && !dryRun) holdings.claimDownload(peer, digestFromWire(summary.digest), estimate)
  talk.costs.methods.push(method)
  talk.expectedRecords = estimate
  await talk.send('plan', { method: methodOnWire[method], ...own, estimate, dryRun, ...(method === 'bloom' && shape) })

  let surplus: ListedSurplus | undefined
  let hints: Hints = noHints
  if (method !== 'stream') {
    const sifted = method === 'bloom' ? await sift(context, view, shape, own, peer) : undefined
    const answer = await sendCells(talk, view, sifted?.hidden ?? estimate, maxCellCount(own, peer))
    const rows = sifted?.ownSurplus ?? []
    if (dryRun !== (answer.kind === 'counted')) throw malformed(`"${answer.kind}" does not answer this plan`)
    if (answer.kind === 'counted') {
      return countDryRun(context, rows.length + answer.body.initiatorOnly, answer.body.responderOnly)
    }
    hints = await readRequest(talk, view, answer.body, rows)
    surplus = new ListedSurplus(store, view, rows)
  } else if (dryRun) {
    return countDryRun(context, own.count, peer.count)
  }
  // Even an empty peer speaks first: it may be downloading the same records from someone else, and say that it is busy.
  const passesFirstTurn = method === 'stream' && peer.count < own.count
  return new Transfer(context, view, { surplus, hints, passesFirstTurn, lease: holdings.lease, ...directions }).run()
}

/** Without the records, a reader is known to be ahead only where the writer has nothing that could supersede its own. */
function countDryRun({ talk, terms }: ExchangeContext, onlyOurs: number, onlyTheirs: number): Ahead {
  talk.costs.toSend = terms.weMaySend ? onlyOurs : 0
  talk.costs.toReceive = terms.peerMaySend ? onlyTheirs : 0
  return { versions: talk.costs.toSend + talk.costs.toReceive === 0 ? onlyOurs + onlyTheirs : 0, rows: [] }
}

function allowedMethods(
  context: ExchangeContext,
  own: Side,
  peer: Side,
  directions: Directions,
  opening: Opening,
): Method[] {
  // A salted view has had its one scan. And with records on both sides, streaming relies on both sending theirs.
  const oneIsEmpty = own.count === 0 || peer.count === 0
  const canStream = !opening.salt && (oneIsEmpty || (directions.weSend && directions.peerSends && !opening.dryRun))
  const possible: Method[] = canStream ? ['stream', 'iblt', 'bloom'] : ['iblt', 'bloom']
  const forced = context.tuning.forcedMethod
  return forced !== undefined && possible.includes(forced) ? [forced] : possible
}

/** The Bloom step. From what the filter found, and its rate of hiding, follows how much it hid: a far better estimate. */
async function sift(
  { talk }: ExchangeContext,
  view: View,
  shape: FilterShape,
  own: Side,
  peer: Side,
): Promise<Sifted & { hidden: number }> {
  const sifted = await (own.count <= peer.count ? sendFilter : answerFilter)(talk, view, shape)
  const hiddenBehind = (found: number, side: Side, other: Side): number => {
    const fill = Math.min(0.999, fillOf(other.count, shape.slotWidth))
    return Math.min(side.count, (found * fill) / (1 - fill))
  }
  const hidden = hiddenBehind(sifted.ownSurplus.length, own, peer) + hiddenBehind(sifted.peerSurplusCount, peer, own)
  return { ...sifted, hidden }
}
