import { toHex } from '../../model/hash.js'
import { counted, listed, quoted } from '../../model/wording.js'
import type { Problem } from '../public/types.js'
import { systemRuntime } from '../system/system-runtime.js'
import type { StatusSource } from './source.js'

/** Fewer take too little room to be worth a word. */
const manyTombstones = 10_000
/** A peer's word mostly comes within seconds. */
const blockedForMs = 10 * 60_000

export function forgettingProblems(source: StatusSource): Problem[] {
  return [...setAsideProblem(source), ...blockedProblem(source), ...tombstoneProblem(source)]
}

function setAsideProblem({ store: { history } }: StatusSource): Problem[] {
  const baselines = history.hasTables ? history.dropped.countUnlimited() : 0
  if (baselines === 0) return []
  const what = `${counted(baselines, 'baseline')} met a collection that had forgotten deletes, and had to be set aside.`
  return [{ code: 'SET_ASIDE', message: `${what} "peelsync dropped" lists them, and can restore or clear them.` }]
}

function blockedProblem({ store }: StatusSource): Problem[] {
  const sinceMs = systemRuntime.monotonicMs() - blockedForMs
  const names = [...store.forgetter.blocked].flatMap(([name, atMs]) => (atMs < sinceMs ? name : []))
  const entries = names.flatMap((name) => [...store.history.bookOf(store.collection(name)).ledger.entries])
  const ids = new Set(entries.flatMap(([writer, { known, seen }]) => (known > seen ? toHex(writer) : [])))
  if (ids.size === 0) return []
  const what = `Some deletes in ${quoted(names)} cannot be forgotten yet: writes of ${listed([...ids])} may be missing.`
  const wayOut = 'If that writer is gone for good, an admin can run "peelsync retain PATTERN --close ID".'
  return [{ code: 'CANNOT_FORGET', message: `${what} ${wayOut}` }]
}

function tombstoneProblem({ store, roster }: StatusSource): Problem[] {
  const names = store
    .collections()
    .filter(
      ({ name, versions, keys }) => versions - keys >= manyTombstones && !roster.retention.setsTombstoneLife(name),
    )
    .filter((one) => store.history.tombstonesIn(one) > Math.max(one.versions / 2, manyTombstones - 1))
    .map(({ name }) => name)
  if (names.length === 0) return []
  const wayOut =
    'An admin can let them go with "peelsync retain PATTERN --keep-deletes 30d", or keep them with "forever".'
  return [{ code: 'TOMBSTONES', message: `Most of ${quoted(names)} is tombstones, which stay for good. ${wayOut}` }]
}
