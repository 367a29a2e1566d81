import { ParityEstimator } from '../../filters/iblt/estimator.js'
import { malformed } from '../../model/bytes.js'
import { limits } from '../../model/limits.js'
import type { SyncStore } from '../../store/replica/for-sync.js'
import type { View } from '../../store/sketch/view.js'
import type { SaltLimit } from '../admission/salt-limit.js'
import type { Witness } from '../peer/agreement.js'
import { digestFromWire, digestToWire, othersDigest } from '../peer/digests.js'
import { checkShared, type Terms } from '../peer/terms.js'
import type { Draft } from '../wire/frames.js'
import { type Open, Plan } from '../wire/messages.generated.js'
import type { Method } from '../wire/report.js'
import { answerFilter, type BloomFindings, checkShape, sendFilter } from './find/bloom.js'
import { checkCount, listable, sideOf } from './find/compare.js'
import { noHints } from './find/hints.js'
import { peelCells } from './find/peel.js'
import { clampEstimate, maxCellCount } from './find/plan.js'
import { attribute, sendRequest } from './find/request.js'
import { answerSurvey } from './find/survey.js'
import { hearLedger, tellLedger, untilQuiet } from './ledgers.js'
import { checkRoom, type Directions, directionsOf, ExchangeResources } from './setup.js'
import { usesHeads } from './transfer/heads.js'
import type { ExchangeParts } from './transfer/parts.js'
import { hintsOf, ListedSurplus } from './transfer/surplus.js'
import { Transfer, type TransferPlan } from './transfer/transfer.js'

const tooHeavy = 'a light exchange asks for more than it may'

/** The side that answers an exchange: it sends its estimator, peels, and asks for what it lacks. */
export async function respond(parts: ExchangeParts, open: Open, witness: Witness, salts: SaltLimit): Promise<void> {
  const { exchange, store, terms } = parts
  const name = open.collection
  if (name !== '') checkShared(terms, name)
  if (open.salt.length > limits.maxSaltBytes) throw malformed('a salt is too long')
  if (open.light && (name === '' || open.compareOthers || open.salt.length > 0)) throw malformed(tooHeavy)
  checkCount(open.count)
  await untilQuiet(parts)
  const others = listOthers(store, terms, open)
  const peerDigest = digestFromWire(open.digest)
  if (open.compareOthers && !others.othersDiffer) witness.othersDiffer([])
  if (name === '' || store.collection(name).digest === peerDigest) {
    witness.equal()
    const surveys = name === '' && others.othersUnlisted
    if (surveys && open.salt.length > 0) salts.admit(terms.peerId, name)
    await exchange.send('summary', { equal: true, ...others })
    if (surveys) await answerSurvey(parts, open.salt)
    return
  }

  if (open.salt.length > 0) salts.admit(terms.peerId, name)
  const room = { weHaveRoom: parts.downloads.hasRoom, peerHasRoom: !open.noRoom }
  const directions = directionsOf(terms, room)
  witness.differs(peerDigest)
  await ExchangeResources.during(parts, name, open.salt, async (resources) => {
    const { view } = resources
    const own = sideOf(view.collection)
    const levels = ParityEstimator.levelsFor(Math.max(own.count, open.count))
    const estimator = own.count > 0 && open.count > 0 ? view.estimator.toBytes(levels) : undefined
    const digest = digestToWire(view.collection.digest)
    const ledger = tellLedger(parts, view.ledger)
    const asks = { noRoom: !room.weHaveRoom, wantsReceipt: witness.expectReceipt() }
    await exchange.send('summary', {
      digest,
      ...own,
      estimator,
      ledger,
      ...asks,
      ...others,
    })

    const plan = await exchange.expect('plan')
    checkCount(plan.count)
    const peerLedger = await hearLedger(parts, plan.ledger, terms.peerMaySend && !plan.dryRun, ledger)
    const streams = plan.method === Plan.Method.STREAM
    if (streams && open.salt.length > 0) throw malformed('a salted exchange cannot stream')
    if (open.light && plan.method === Plan.Method.BLOOM) throw malformed(tooHeavy)
    exchange.costs.methods.push(plan.method.toLowerCase() as Method)
    exchange.expectedRecords = view.owner.expectedRecords = clampEstimate(plan.estimate, own, plan)
    if (directions.peerSends && !plan.dryRun) resources.claimDownload(plan, peerDigest, exchange.expectedRecords)
    const found = streams ? { surplus: undefined } : await findSurplus(parts, view, plan, directions)
    if (plan.dryRun) return
    const transfer = { ...found, hints: noHints, passesFirstTurn: false, lease: resources.lease, ...directions }
    const ahead = await new Transfer(parts, view, { ...transfer, peerLedger, peerIsEmpty: plan.count === 0 }).run()
    witness.confirmed({ peerHasOurs: false, weHaveTheirs: directions.peerSends, isAhead: ahead.versions > 0 })
    checkRoom(terms, room)
  })
}

function listOthers(store: SyncStore, terms: Terms, open: Open): Draft<'summary'> {
  if (!open.compareOthers) return {}
  if (othersDigest(store, terms, open.collection) === digestFromWire(open.othersDigest)) return {}
  const others = listable(store, terms)?.filter(({ name }) => name !== open.collection)
  if (others === undefined) return { othersDiffer: true, othersUnlisted: true }
  return {
    othersDiffer: true,
    others: others.map(({ name, digest }) => ({ collection: name, digest: digestToWire(digest) })),
  }
}

async function findSurplus(
  parts: ExchangeParts,
  view: View,
  plan: Plan,
  directions: Directions,
): Promise<Pick<TransferPlan, 'surplus' | 'peerIds'>> {
  const { exchange, store } = parts
  const own = sideOf(view.collection)
  let found: BloomFindings = { ownSurplus: [], peerSurplusCount: 0 }
  if (plan.method === Plan.Method.BLOOM) {
    checkShape(plan, own.count)
    found = await (own.count < plan.count ? sendFilter : answerFilter)(exchange, view, plan)
  }
  const wanted = await attribute(
    view,
    await peelCells(exchange, view, maxCellCount(own, plan, exchange.isLight)),
    found.ownSurplus,
  )
  const surplus = new ListedSurplus(store, view, found.ownSurplus)
  if (plan.dryRun) {
    await exchange.send('counted', { initiatorOnly: wanted.length, responderOnly: surplus.rows.length })
    return { surplus }
  }

  const peerHoldsBack = directions.peerSends && (directions.weSend || usesHeads(parts.terms))
  const hintsHelp = peerHoldsBack && wanted.length + found.peerSurplusCount > 0
  await sendRequest(exchange, view, wanted, await hintsOf(view, surplus, hintsHelp))
  return { surplus, peerIds: { ids: wanted, areAll: found.peerSurplusCount === 0 } }
}
