import { ParityEstimator } from '../../filters/iblt/estimator.js'
import { malformed } from '../../model/bytes.js'
import { limits } from '../../model/limits.js'
import type { View } from '../../store/sketch/view.js'
import { answerFilter, checkShape, sendFilter } from './find/bloom.js'
import {
  checkCount,
  checkShared,
  combinedDigest,
  digestFromWire,
  digestToWire,
  sharedCollections,
  sideOf,
} from './find/compare.js'
import type { ExchangeContext } from '../peer/terms.js'
import { checkRoom, type Directions, directionsOf, Holdings } from './setup.js'
import { attribute, sendRequest } from './find/request.js'
import type { Draft } from '../wire/frames.js'
import { usesHeads } from './transfer/heads.js'
import { noHints } from './find/hints.js'
import { type Open, Plan } from '../wire/messages.generated.js'
import { peelCells } from './find/peel.js'
import { clampEstimate, maxCellCount } from './find/plan.js'
import type { Method } from '../wire/report.js'
import { hintsOf, ListedSurplus } from './transfer/surplus.js'
import { Transfer } from './transfer/transfer.js'

/** The side that answers an exchange: it sends its estimator, peels, and asks for what it lacks. */
export async function respond(context: ExchangeContext, open: Open, admitSalt: () => void): Promise<void> {
  const { talk, store, terms } = context
  const name = open.collection
  if (name !== '') checkShared(terms, name)
  if (open.salt.length > limits.maxSaltBytes) throw malformed('a salt is too long')
  checkCount(open.count)
  const others = listOthers(context, open)
  const peerDigest = digestFromWire(open.digest)
  const witness = context.agreement.witness(name, open.compareOthers)
  if (open.compareOthers && !others.othersDiffer) witness.othersDiffer([])
  if (name === '' || store.collection(name).digest === peerDigest) {
    witness.equal()
    await talk.send('summary', { equal: true, ...others })
    return
  }

  if (open.salt.length > 0) admitSalt()
  const room = { weHaveRoom: context.downloads.hasRoom, peerHasRoom: !open.noRoom }
  const directions = directionsOf(context, room)
  witness.differs(peerDigest)
  await Holdings.during(context, name, open.salt, async (holdings) => {
    const { view } = holdings
    const own = sideOf(view.collection)
    const levels = ParityEstimator.levelsFor(Math.max(own.count, open.count))
    const estimator = own.count > 0 && open.count > 0 ? view.estimator.toBytes(levels) : undefined
    const digest = digestToWire(view.collection.digest)
    const asks = { noRoom: !room.weHaveRoom, wantsReceipt: witness.expectReceipt() }
    await talk.send('summary', { digest, ...own, estimator, ...asks, ...others })

    const plan = await talk.expect('plan')
    checkCount(plan.count)
    const streams = plan.method === Plan.Method.STREAM
    if (streams && open.salt.length > 0) throw malformed('a salted exchange cannot stream')
    talk.costs.methods.push(plan.method.toLowerCase() as Method)
    talk.expectedRecords = clampEstimate(plan.estimate, own, plan)
    if (directions.peerSends && !plan.dryRun) holdings.claimDownload(plan, peerDigest, talk.expectedRecords)
    const surplus = streams ? undefined : await findSurplus(context, view, plan, directions)
    if (plan.dryRun) return
    const transfer = { surplus, hints: noHints, passesFirstTurn: false, lease: holdings.lease, ...directions }
    const ahead = await new Transfer(context, view, transfer).run()
    witness.confirmed({ peerHasOurs: false, weHaveTheirs: directions.peerSends, isAhead: ahead.versions > 0 })
    checkRoom(context, room)
  })
}

function listOthers({ store, terms }: ExchangeContext, open: Open): Draft<'summary'> {
  if (!open.compareOthers) return {}
  const others = sharedCollections(store, terms, open.collection)
  if (combinedDigest(others) === digestFromWire(open.othersDigest)) return {}
  return {
    othersDiffer: true,
    others: others.map(({ name, digest }) => ({ collection: name, digest: digestToWire(digest) })),
  }
}

async function findSurplus(
  context: ExchangeContext,
  view: View,
  plan: Plan,
  directions: Directions,
): Promise<ListedSurplus> {
  const { talk, store } = context
  const own = sideOf(view.collection)
  let sifted = { ownSurplus: [] as number[], peerSurplusCount: 0 }
  if (plan.method === Plan.Method.BLOOM) {
    checkShape(plan, own.count)
    sifted = await (own.count < plan.count ? sendFilter : answerFilter)(talk, view, plan)
  }
  const wanted = await attribute(view, await peelCells(talk, view, maxCellCount(own, plan)), sifted.ownSurplus)
  const surplus = new ListedSurplus(store, view, sifted.ownSurplus)
  if (plan.dryRun) {
    await talk.send('counted', { initiatorOnly: wanted.length, responderOnly: surplus.rows.length })
    return surplus
  }

  const peerHoldsBack = directions.peerSends && (directions.weSend || usesHeads(context.terms))
  const hintsHelp = peerHoldsBack && wanted.length + sifted.peerSurplusCount > 0
  await sendRequest(talk, view, wanted, await hintsOf(view, surplus, hintsHelp))
  return surplus
}
