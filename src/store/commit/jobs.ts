import { hasCode } from '../../model/errors.js'
import type { Runtime } from '../../model/runtime.js'
import { TooMuchToRead } from './held-versions.js'
import type { PeerOrigin } from './origin.js'
import type { Proposal } from './proposals.js'
import type { Pending } from './queue.js'

export interface Job {
  readonly collection: string
  readonly proposal: Proposal<unknown>
  readonly origin: PeerOrigin | undefined
}

/** A job, or a run of the keys of one that need not be atomic. */
export interface Part {
  readonly pending: Pending<Job>
  readonly firstKey: number
  readonly keys: readonly string[]
}

export interface Committed {
  /** Parts that failed alone, before they had changed anything. */
  readonly refused: ReadonlyMap<Part, unknown>
  /** Tells listeners. */
  announce(): void
}

export interface Committer {
  /** One transaction. If it throws, nothing has changed. */
  transact(parts: readonly Part[]): Committed
  readAhead(job: Job): Promise<void>
}

/** Settles every job of a group: in one transaction if it can, and otherwise so that none fails for another's fault. */
export async function commitJobs(
  group: readonly Pending<Job>[],
  committer: Committer,
  runtime: Runtime,
): Promise<void> {
  const open = new Set(group)
  const fail = ({ pending }: Part, error: unknown): void => {
    open.delete(pending)
    pending.reject(error)
  }
  const toCommit = [group.map((pending): Part => ({ pending, firstKey: 0, keys: pending.job.proposal.keys }))]
  let mayRetryForRoom = true
  for (let next = toCommit.shift(); next !== undefined; next = toCommit.shift()) {
    const parts = next.filter(({ pending }) => open.has(pending))
    if (parts.length === 0) continue
    const undos = parts.map(({ pending }) => pending.job.proposal.mark?.())
    let committed: Committed | undefined
    try {
      committed = committer.transact(parts)
    } catch (error) {
      for (const undo of undos) undo?.()
      const halves = halvesAfter(error, parts)
      if (halves !== undefined) {
        toCommit.unshift(...halves)
      } else if (error instanceof TooMuchToRead) {
        for (const { job } of open) await committer.readAhead(job)
        toCommit.unshift(parts)
      } else if (hasCode(error, 'DISK_FULL') && mayRetryForRoom) {
        // The failure has emptied the log, which may be all that was needed.
        mayRetryForRoom = false
        toCommit.unshift(parts)
      } else {
        for (const part of parts) fail(part, error)
      }
    }
    if (committed !== undefined) {
      for (const part of parts) {
        if (committed.refused.has(part)) fail(part, committed.refused.get(part))
        else if (part.firstKey + part.keys.length === part.pending.job.proposal.keys.length) part.pending.resolve()
      }
      committed.announce()
      mayRetryForRoom = true
    }
    if (toCommit.length > 0) await runtime.breathe()
  }
}

/**
 * A damaged page or a lack of room is the fault of only some of a transaction's parts. And a peer's deletes must get
 * through to a disk that has no room for the log of them all.
 */
function halvesAfter(error: unknown, parts: readonly Part[]): Part[][] | undefined {
  if (!hasCode(error, 'DISK_FULL', 'DAMAGED')) return undefined
  if (parts.length > 1) return [parts.slice(0, parts.length >> 1), parts.slice(parts.length >> 1)]
  const [{ pending, firstKey, keys }] = parts
  if (error.code !== 'DISK_FULL' || pending.job.proposal.isAtomic || keys.length < 2) return undefined
  const middle = keys.length >> 1
  return [
    [{ pending, firstKey, keys: keys.slice(0, middle) }],
    [{ pending, firstKey: firstKey + middle, keys: keys.slice(middle) }],
  ]
}
