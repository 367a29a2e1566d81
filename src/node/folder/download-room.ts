import { type Backoff, backoffMs } from '../../model/backoff.js'
import type { Runtime } from '../../model/runtime.js'
import type { LogSpace } from '../../store/sqlite/log-space.js'

/** Room for the log of one large commit. */
const roomToDownloadBytes = 1024 * 1024
const retries: Backoff = { firstMs: 30_000, mostMs: 600_000 }

/**
 * Decides when a node whose disk was full asks for records again: as soon as there is more room, and now and then
 * without, since what its peers have for it by then may be the deletes that make room.
 */
export class DownloadRoom {
  private readonly space: Pick<LogSpace, 'roomBytes' | 'roomAtRefusal'>
  private readonly runtime: Runtime
  private fruitlessTries = 0
  private retryAtMs: number | undefined

  constructor(space: Pick<LogSpace, 'roomBytes' | 'roomAtRefusal'>, runtime: Runtime) {
    this.space = space
    this.runtime = runtime
  }

  /** Asked only after a download has failed, and until it says yes. */
  isWorthTrying(): boolean {
    const nowMs = this.runtime.monotonicMs()
    const hasMoreRoom = this.space.roomBytes >= (this.space.roomAtRefusal ?? 0) + roomToDownloadBytes
    this.retryAtMs ??= nowMs + backoffMs(retries, this.fruitlessTries + 1)
    if (!hasMoreRoom && nowMs < this.retryAtMs) return false
    this.fruitlessTries = hasMoreRoom ? 0 : this.fruitlessTries + 1
    this.retryAtMs = undefined
    return true
  }
}
