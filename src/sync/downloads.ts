import { hasCode } from '../model/errors.js'
import type { Hash } from '../model/hash.js'
import type { Runtime } from '../model/runtime.js'
import { Signal } from '../model/signal.js'
import { BusyError } from './aborts.js'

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
}

interface Queue {
  readonly holders: Set<Holder>
  readonly waitingSinceMs: Map<string, number>
}

/** A second download is let in when the first has been silent this long, */
const stalledMs = 5_000
/** or after this wait, unless the first is still delivering what is probably the same records. */
const patienceMs = 30_000
const noRoomPauseMs = 2_000

/**
 * Decides when this node takes records. Neighbours mostly offer the same missing records, so a large download has its
 * collection, or its large value, to itself; but no slow or stalling peer can keep the others out for long.
 */
export class Downloads {
  readonly released = new Signal()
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
      const worthWaiting =
        now - waitingSinceMs < patienceMs || (offersTheSame && now - holder.progressAtMs < patienceMs)
      if (worthWaiting && holder.silentForMs() < stalledMs) {
        queue.waitingSinceMs.set(applicant.peerId, waitingSinceMs)
        throw new BusyError('This node is downloading the same records from another peer.')
      }
    }
    queue.waitingSinceMs.delete(applicant.peerId)
    const holder = { ...applicant, progressAtMs: now }
    queue.holders.add(holder)
    return {
      progressed: () => (holder.progressAtMs = this.runtime.monotonicMs()),
      release: () => {
        queue.holders.delete(holder)
        if (queue.holders.size === 0) this.queues.delete(subject)
        if (queue.waitingSinceMs.size > 0) this.released.emit()
      },
    }
  }
}
