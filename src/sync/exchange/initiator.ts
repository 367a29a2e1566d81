import { decoding, malformed, noBytes } from '../../model/bytes.js'
import type { Ledger } from '../../model/ledger.js'
import { limits } from '../../model/limits.js'
import type { View } from '../../store/sketch/view.js'
import type { Witness } from '../peer/agreement.js'
import { digestFromWire, digestToWire, othersDigest } from '../peer/digests.js'
import { TooHeavyError } from '../wire/aborts.js'
import type { Exchange } from '../wire/exchange.js'
import type { Summary } from '../wire/messages.generated.js'
import type { Ahead, Method } from '../wire/report.js'
import { answerFilter, type BloomFindings, type FilterShape, sendFilter } from './find/bloom.js'
import { checkCount, differingOthers, sideOf } from './find/compare.js'
import { type Hints, noHints } from './find/hints.js'
import { sendCells } from './find/peel.js'
import { choose, clampEstimate, fillOf, maxCellCount, segmentBitsFor, type Side } from './find/plan.js'
import { readRequest } from './find/request.js'
import { survey } from './find/survey.js'
import { hearLedger, tellLedger, untilQuiet } from './ledgers.js'
import { checkRoom, type Directions, directionsOf, ExchangeResources, methodOnWire } from './setup.js'
import type { ExchangeParts } from './transfer/parts.js'
import { ListedSurplus } from './transfer/surplus.js'
import { Transfer } from './transfer/transfer.js'

/** It leaves the cells of a light exchange room for an estimate that is three times too low. */
const maxLightDifference = limits.maxCellsPerLightExchange / 4

export interface Opening {
  /** Empty if only the others are compared. */
  readonly collection: string
  /** Whether to find out which other shared collections differ, which costs no further round trip. */
  readonly comparesOthers?: boolean | undefined
  readonly salt?: Uint8Array | undefined
  readonly isLight?: boolean | undefined
  readonly dryRun: boolean
  readonly forcedMethod?: Method | undefined
}

/** The side that opens an exchange: it estimates, chooses the method and sends the cells. Resolves once confirmed. */
export async function initiate(parts: ExchangeParts, opening: Opening, witness: Witness): Promise<void> {
  const { exchange, store, terms } = parts
  const { collection: name, salt = noBytes, comparesOthers = false } = opening
  await untilQuiet(parts)
  const own = store.collection(name)
  const weHaveRoom = parts.downloads.hasRoom
  await exchange.send('open', {
    collection: name,
    digest: digestToWire(own.digest),
    count: own.versions,
    compareOthers: comparesOthers,
    othersDigest: comparesOthers ? digestToWire(othersDigest(store, terms, name)) : undefined,
    salt,
    noRoom: !weHaveRoom,
    light: exchange.isLight,
  })
  const summary = await exchange.expect('summary')
  if (comparesOthers && summary.othersUnlisted && name !== '') {
    exchange.findings.needsSurvey = true
  } else if (comparesOthers) {
    const names = summary.othersUnlisted ? await survey(parts, salt) : differingOthers(store, terms, name, summary)
    witness.othersDiffer(names)
    exchange.findings.othersDiffering = names
  }
  if (summary.equal) return witness.equal()
  checkCount(summary.count)
  if (name === '') throw malformed('a summary tells of a collection that nobody named')

  const peerLedger = await hearLedger(parts, summary.ledger, terms.peerMaySend && !opening.dryRun)
  const room = { weHaveRoom, peerHasRoom: !summary.noRoom }
  const directions = directionsOf(terms, room)
  witness.differs(digestFromWire(summary.digest))
  await ExchangeResources.during(parts, name, salt, async (resources) => {
    const ahead = await reconcile(parts, resources, { ...summary, peerLedger }, directions, opening)
    if (ahead.versions > 0) exchange.findings.ahead = ahead
    if (opening.dryRun) return
    if (summary.wantsReceipt && directions.peerSends) exchange.sendReceipt()
    witness.confirmed({
      peerHasOurs: directions.weSend,
      weHaveTheirs: directions.peerSends,
      isAhead: ahead.versions > 0,
    })
  })
  if (!opening.dryRun) checkRoom(terms, room)
}

async function reconcile(
  parts: ExchangeParts,
  resources: ExchangeResources,
  summary: Summary & { peerLedger: Ledger },
  directions: Directions,
  opening: Opening,
): Promise<Ahead> {
  const { exchange, store } = parts
  const { view } = resources
  const { dryRun } = opening
  const own = sideOf(view.collection)
  const peer: Side = summary
  const estimated = (): number => decoding('an estimator', () => view.estimator.estimateDifference(summary.estimator))
  const estimate = clampEstimate(summary.estimator.length === 0 ? Infinity : estimated(), own, peer)
  const { peerLedger } = summary
  const allowed = allowedMethods(own, peer, directions, opening, view.ledger.hasHorizon || peerLedger.hasHorizon)
  // The few bytes that a filter saves on a small difference are not worth a turn at the link alone.
  const avoidsFilter = exchange.isLight && estimate <= maxLightDifference && allowed.includes('iblt')
  const { method, slotWidth } = choose(
    own,
    peer,
    estimate,
    avoidsFilter ? allowed.filter((one) => one !== 'bloom') : allowed,
  )
  if (exchange.isLight && (method === 'bloom' || (method === 'iblt' && estimate > maxLightDifference)))
    throw new TooHeavyError()
  const shape = { slotWidth, segmentBits: segmentBitsFor(own, peer) }
  if (directions.peerSends && !dryRun) resources.claimDownload(peer, digestFromWire(summary.digest), estimate)
  exchange.costs.methods.push(method)
  exchange.expectedRecords = view.owner.expectedRecords = estimate
  await exchange.send('plan', {
    method: methodOnWire[method],
    ...own,
    estimate,
    dryRun,
    ledger: tellLedger(parts, view.ledger, peerLedger),
    ...(method === 'bloom' && shape),
  })

  let surplus: ListedSurplus | undefined
  let hints: Hints = noHints
  if (method !== 'stream') {
    const found = method === 'bloom' ? await runBloomStep(exchange, view, shape, own, peer) : undefined
    const answer = await sendCells(exchange, view, found?.hidden ?? estimate, maxCellCount(own, peer, exchange.isLight))
    const rows = found?.ownSurplus ?? []
    if (dryRun !== (answer.kind === 'counted')) throw malformed(`"${answer.kind}" does not answer this plan`)
    if (answer.kind === 'counted') {
      return countDryRun(parts, rows.length + answer.body.initiatorOnly, answer.body.responderOnly)
    }
    hints = await readRequest(exchange, view, answer.body, rows)
    surplus = new ListedSurplus(store, view, rows)
  } else if (dryRun) {
    return countDryRun(parts, own.count, peer.count)
  }
  // Even an empty peer speaks first: it may be downloading the same records from someone else, and say that it is busy.
  const passesFirstTurn = method === 'stream' && peer.count < own.count
  const ofPeer = { peerLedger, peerIsEmpty: peer.count === 0 }
  return new Transfer(parts, view, {
    surplus,
    hints,
    passesFirstTurn,
    lease: resources.lease,
    ...ofPeer,
    ...directions,
  }).run()
}

/** Without the records, a reader is known to be ahead only where the writer has nothing that could supersede its own. */
function countDryRun({ exchange, terms }: ExchangeParts, onlyOurs: number, onlyTheirs: number): Ahead {
  exchange.costs.toSend = terms.weMaySend ? onlyOurs : 0
  exchange.costs.toReceive = terms.peerMaySend ? onlyTheirs : 0
  return { versions: exchange.costs.toSend + exchange.costs.toReceive === 0 ? onlyOurs + onlyTheirs : 0, rows: [] }
}

function allowedMethods(
  own: Side,
  peer: Side,
  directions: Directions,
  opening: Opening,
  hasForgotten: boolean,
): Method[] {
  // A salted view has had its one scan. And with records on both sides, streaming relies on both sending theirs.
  // It also cannot tell a version that the peer has forgotten from one that it holds.
  const bothSendAll = directions.weSend && directions.peerSends && !opening.dryRun && !hasForgotten
  const oneIsEmpty = own.count === 0 || peer.count === 0
  const canStream = !opening.salt && (oneIsEmpty || bothSendAll)
  const possible: Method[] = canStream ? ['stream', 'iblt', 'bloom'] : ['iblt', 'bloom']
  const forced = opening.forcedMethod
  return forced !== undefined && possible.includes(forced) ? [forced] : possible
}

/** The Bloom step. From what the filter found, and its rate of hiding, follows how much it hid: a far better estimate. */
async function runBloomStep(
  exchange: Exchange,
  view: View,
  shape: FilterShape,
  own: Side,
  peer: Side,
): Promise<BloomFindings & { hidden: number }> {
  const found = await (own.count <= peer.count ? sendFilter : answerFilter)(exchange, view, shape)
  const hiddenBehind = (count: number, side: Side, other: Side): number => {
    const fill = Math.min(0.999, fillOf(other.count, shape.slotWidth))
    return Math.min(side.count, (count * fill) / (1 - fill))
  }
  const hidden = hiddenBehind(found.ownSurplus.length, own, peer) + hiddenBehind(found.peerSurplusCount, peer, own)
  return { ...found, hidden }
}
