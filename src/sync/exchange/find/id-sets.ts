// Finds the difference between two sets of ids that have no kept sketch: those of collections, and those of notices.
// The leader tells its estimator and peels the follower's cells. A set that is cheaper to list than to sketch is listed.
import { cellBytes, cellsFromBytes, cellsToBytes, toggleId } from '../../../filters/iblt/cells.js'
import { ParityEstimator } from '../../../filters/iblt/estimator.js'
import { Peeler } from '../../../filters/iblt/peeler.js'
import { decoding, malformed } from '../../../model/bytes.js'
import { idBytes } from '../../../model/hash.js'
import type { Runtime } from '../../../model/runtime.js'
import { idsPerSlice } from '../../../store/sketch/sketch.js'
import type { Draft } from '../../wire/frames.js'
import { decodeIds, encodeIds } from '../../wire/ids.js'
import type { IdSet } from '../../wire/messages.generated.js'
import { firstCellCount, nextCellCount } from './plan.js'

export interface Dialogue {
  readonly runtime: Runtime
  send(step: Draft<'idSet'>): Promise<void>
  receive(): Promise<IdSet>
}

/** A list this short costs less than an estimator and a further round trip. */
const listUpTo = 24
const idsPerFrame = 65_536
const maxListedIds = 2 ** 19
/** They fit one frame. A larger difference is found from a list. */
const maxCells = 2 ** 15
const maxTopUps = 16

/** Resolves with those of `ids` that the follower lacks. `salt` goes along with the first step. */
export async function leadComparison(peer: Dialogue, ids: readonly number[], salt?: Uint8Array): Promise<Set<number>> {
  if (ids.length <= listUpTo) return tellList(peer, ids, salt)
  const estimator = (await estimatorOf(peer, ids)).toBytes(ParityEstimator.levelsFor(ids.length))
  await peer.send({ count: ids.length, estimator, salt })
  const peeler = new Peeler()
  for (let topUps = 0; topUps <= maxTopUps; topUps++) {
    const step = await peer.receive()
    if (step.ids !== undefined) return answerList(peer, ids, step)
    const theirs = decoding('a run of cells', () => cellsFromBytes(step.cells))
    const end = peeler.cellCount + theirs.length / 2
    if (theirs.length === 0 || end > maxCells) break
    const own = await cellsOf(peer, ids, peeler.cellCount, end)
    peeler.append(own.map((word, i) => word ^ theirs[i]))
    while (!peeler.peel(idsPerSlice)) await peer.runtime.breathe()
    if (peeler.decoded) {
      const differing = new Set(peeler.ids())
      const surplus = new Set(ids.filter((id) => differing.delete(id)))
      await sendList(peer, [...differing])
      return surplus
    }
    await peer.send({})
  }
  throw malformed('there are more cells than any difference needs')
}

/** Resolves with those of `ids` that the leader lacks. `first` is the leader's first step. */
export async function followComparison(peer: Dialogue, ids: readonly number[], first: IdSet): Promise<Set<number>> {
  if (first.ids !== undefined) return answerList(peer, ids, first)
  const estimator = await estimatorOf(peer, ids)
  const estimate = decoding('an estimator', () => estimator.estimateDifference(first.estimator))
  const affordable = Math.min(maxCells, (ids.length * idBytes) / cellBytes)
  let [sent, target] = [0, firstCellCount(Math.max(estimate, Math.abs(first.count - ids.length), 2))]
  for (let topUps = 0; target <= affordable; target = nextCellCount(sent, topUps++)) {
    await peer.send({ cells: cellsToBytes(await cellsOf(peer, ids, sent, target)) })
    sent = target
    const step = await peer.receive()
    if (step.ids !== undefined) return readList(peer, step)
  }
  return tellList(peer, ids)
}

async function tellList(peer: Dialogue, ids: readonly number[], salt?: Uint8Array): Promise<Set<number>> {
  await sendList(peer, ids, salt)
  return readList(peer, await peer.receive())
}

async function answerList(peer: Dialogue, ids: readonly number[], first: IdSet): Promise<Set<number>> {
  const theirs = await readList(peer, first)
  const surplus = new Set(ids.filter((id) => !theirs.has(id)))
  for (const id of ids) theirs.delete(id)
  await sendList(peer, [...theirs])
  return surplus
}

async function sendList(peer: Dialogue, ids: readonly number[], salt?: Uint8Array): Promise<void> {
  for (let at = 0; at === 0 || at < ids.length; at += idsPerFrame) {
    await peer.send({ ids: encodeIds(ids.slice(at, at + idsPerFrame)), more: at + idsPerFrame < ids.length, salt })
  }
}

async function readList(peer: Dialogue, first: IdSet): Promise<Set<number>> {
  const ids = new Set<number>()
  for (let step = first, frames = 1; ; step = await peer.receive(), frames++) {
    if (step.ids === undefined || frames * idsPerFrame > maxListedIds) throw malformed('a list of ids does not end')
    for (const id of decodeIds(step.ids, idsPerFrame)) ids.add(id)
    if (!step.more) return ids
  }
}

async function estimatorOf(peer: Dialogue, ids: readonly number[]): Promise<ParityEstimator> {
  const estimator = new ParityEstimator()
  await forEachId(peer, ids, (id) => estimator.toggle(id))
  return estimator
}

async function cellsOf(peer: Dialogue, ids: readonly number[], from: number, to: number): Promise<Uint32Array> {
  const cells = new Uint32Array(2 * (to - from))
  await forEachId(peer, ids, (id) => toggleId(cells, from, id))
  return cells
}

async function forEachId({ runtime }: Dialogue, ids: readonly number[], visit: (id: number) => void): Promise<void> {
  for (let i = 0; i < ids.length; i++) {
    visit(ids[i])
    if (i % idsPerSlice === idsPerSlice - 1) await runtime.breathe()
  }
}
