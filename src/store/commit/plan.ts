import type { Hash, Hashed } from '../../model/hash.js'
import type { Stretch } from '../../model/ledger.js'
import { merge } from '../../model/merge.js'
import { type CollectionState, Tally, type Totals } from '../tables/catalog.js'
import type { RowNumber } from '../tables/places.js'
import type { Stored } from '../tables/version-table.js'
import type { HeldVersions } from './held-versions.js'
import type { Part } from './jobs.js'
import type { PeerOrigin } from './origin.js'
import type { ProposalContext } from './proposals.js'

export interface Removed {
  readonly row: RowNumber
  readonly hash: Hash
  readonly key: string
}

export interface Commit {
  readonly collection: string
  readonly added: readonly Stored[]
  readonly removed: readonly Removed[]
  /** Undefined for a write made on this node. */
  readonly origin: PeerOrigin | undefined
  /** For such a write: the stretch of which these are all the versions. */
  readonly stretch?: Stretch | undefined
}

export interface CommitPlan {
  readonly added: Stored[]
  readonly removed: Removed[]
  /** The same, whole. They are let go of with the plan. */
  readonly replaced: Stored[]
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
  const replaced: Stored[] = []
  const tally = new Tally(collection)
  heldVersions.eachKey(collection, keys, (offset, held) => {
    const index = firstKey + offset
    const before: readonly Hashed[] = held
    const after = merge(before, proposal.propose(index, held, context))
    proposal.merged?.(index, after)
    if (after === before) return
    tally.count(before, -1)
    tally.count(after, 1)
    for (const one of held) if (!after.includes(one)) replaced.push(one)
    for (const one of after) {
      if (!before.includes(one))
        added.push({ version: one.version, hash: one.hash, row: (firstRow + added.length) as RowNumber })
    }
  })
  return { added, removed: replaced.map(asRemoved), replaced, totals: tally.totals }
}

export function asRemoved({ row, hash, version }: Stored): Removed {
  return { row, hash, key: version.key }
}
