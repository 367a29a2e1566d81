import type { Hash, Hashed } from '../../model/hash.js'
import { merge } from '../../model/merge.js'
import { type CollectionState, Tally, type Totals } from '../tables/catalog.js'
import type { RowNumber } from '../tables/places.js'
import type { Stored } from '../tables/version-table.js'
import type { HeldVersions } from './held-versions.js'
import type { Part } from './jobs.js'
import type { ProposalContext } from './proposals.js'

export interface Removed {
  readonly row: RowNumber
  readonly hash: Hash
  readonly key: string
}

export interface CommitPlan {
  readonly added: Stored[]
  readonly removed: Removed[]
  readonly totals: Totals
}

/**
 * The one place where versions are merged into the store, whether written here, pushed or exchanged. It only reads,
 * so a proposal that throws leaves nothing to undo.
 */
export function planCommit(
  heldVersions: HeldVersions,
  collection: CollectionState,
  { pending, firstKey, keys }: Part,
  context: ProposalContext,
  firstRow: number,
): CommitPlan {
  const { proposal } = pending.job
  const added: Stored[] = []
  const removed: Removed[] = []
  const tally = new Tally(collection)
  heldVersions.eachKey(collection, keys, (offset, held) => {
    const index = firstKey + offset
    const before: readonly Hashed[] = held
    const after = merge(before, proposal.propose(index, held, context))
    proposal.merged?.(index, after)
    if (after === before) return
    tally.count(before, -1)
    tally.count(after, 1)
    for (const one of held)
      if (!after.includes(one)) removed.push({ row: one.row, hash: one.hash, key: one.version.key })
    for (const one of after) {
      if (!before.includes(one))
        added.push({ version: one.version, hash: one.hash, row: (firstRow + added.length) as RowNumber })
    }
  })
  return { added, removed, totals: tally.totals }
}
