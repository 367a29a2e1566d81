import { hasCode } from '../../model/errors.js'
import type { Hash } from '../../model/hash.js'
import type { Runtime } from '../../model/runtime.js'
import { Signal } from '../../model/signal.js'
import { BusyError } from '../wire/aborts.js'

export interface Applicant {
  readonly peerId: string
  readonly peerDigest: Hash
  /** Whether this node has less than half of what the peer has. */
  readonly isFirstCopy: boolean
  silentForMs(): number
}

export interface Lease {
  /** Called when new records have been committed. */
  progressed(): void
  release(): void
}

interface Holder extends Applicant {
  progressAtMs: number
  longestGapMs: number
}

interface Queue {
  readonly holders: Set<Holder>
  readonly waitingSinceMs: Map<string, number>
}

/** A second download is let in when the first has been silent this long, or after a longer wait in any case. */
const forOtherRecords = { silenceMs: 5_000, patienceMs: 30_000 }
/** Fetching the same records twice costs most on a slow line, where one send of 16 KiB can take this long. */
const forSameRecords = { silenceMs: 20_000, patienceMs: 30_000, maxPatienceMs: 600_000 }
const noRoomPauseMs = 2_000

/**
 * Decides when this node takes records. Neighbours mostly offer the same missing records, so a large download has its
 * collection, or its large value, to itself; but no slow or stalling peer can keep the others out for long.
 */
export class Downloads {
  /** With the peers that were kept waiting. */
  readonly released = new Signal<string[]>()
  private readonly runtime: Runtime
  private readonly diskHasRoom: () => boolean
  private readonly queues = new Map<string, Queue>()
  private fullSinceMs: number | undefined

  constructor(runtime: Runtime, diskHasRoom: () => boolean) {
    this.runtime = runtime
    this.diskHasRoom = diskHasRoom
  }

  /** False from a full disk until there is room again. Meanwhile the node still sends, and asks for nothing. */
  get hasRoom(): boolean {
    if (this.fullSinceMs === undefined) return true
    if (this.runtime.monotonicMs() - this.fullSinceMs < noRoomPauseMs || !this.diskHasRoom()) return false
    this.fullSinceMs = undefined
    return true
  }

  noteFailure(error: unknown): void {
    if (hasCode(error, 'DISK_FULL')) this.fullSinceMs = this.runtime.monotonicMs()
  }

  admit(subject: string, applicant: Applicant): Lease {
    const now = this.runtime.monotonicMs()
    const queue = this.queues.get(subject) ?? { holders: new Set(), waitingSinceMs: new Map() }
    this.queues.set(subject, queue)
    const waitingSinceMs = queue.waitingSinceMs.get(applicant.peerId) ?? now
    for (const holder of queue.holders) {
      const offersTheSame = holder.isFirstCopy || holder.peerDigest === applicant.peerDigest
      const hasItsTurn =
        now - waitingSinceMs < forOtherRecords.patienceMs && holder.silentForMs() < forOtherRecords.silenceMs
      if (hasItsTurn || (offersTheSame && isDelivering(holder, now))) {
        queue.waitingSinceMs.set(applicant.peerId, waitingSinceMs)
        throw new BusyError('This node is downloading the same records from another peer.')
      }
    }
    queue.waitingSinceMs.delete(applicant.peerId)
    const holder = { ...applicant, progressAtMs: now, longestGapMs: 0 }
    queue.holders.add(holder)
    return {
      progressed: () => {
        holder.longestGapMs = Math.max(holder.longestGapMs, this.runtime.monotonicMs() - holder.progressAtMs)
        holder.progressAtMs = this.runtime.monotonicMs()
      },
      release: () => {
        queue.holders.delete(holder)
        if (queue.holders.size === 0) this.queues.delete(subject)
        if (queue.waitingSinceMs.size > 0) this.released.emit([...queue.waitingSinceMs.keys()])
      },
    }
  }
}

/** Batches double in size, so each may take twice as long as any before it, and a little more. */
function isDelivering(holder: Holder, nowMs: number): boolean {
  const { silenceMs, patienceMs, maxPatienceMs } = forSameRecords
  const dueWithinMs = Math.min(patienceMs + 3 * holder.longestGapMs, maxPatienceMs)
  return holder.silentForMs() < silenceMs && nowMs - holder.progressAtMs < dueWithinMs
}
