import { limits } from '../../model/limits.js'
import { Mutex } from '../../model/mutex.js'
import { Signal } from '../../model/signal.js'
import type { Wire } from './wire.js'

const maxUnreadBytes = 4 * limits.maxFrameBytes
const maxUncommittedBytes = 4 * limits.maxRecordBatchBytes
const recordsPerBreath = 2048
/** What a turn costs beside its records, counted in records. */
const recordsPerTurn = 16

/** What the exchanges of one link take turns at, so that a thousand of them need little more memory than one. */
export class Lanes {
  /** Held from reading records until they are queued. */
  readonly speaking: Mutex = new Mutex()
  /** Held while a large value is being put together. */
  readonly assembling: Mutex = new Mutex()
  /** The large value that last failed its hash. */
  wantedWhole: string | undefined
  private readonly wire: Wire
  private readonly decoding = new Mutex()
  private readonly freed = new Signal()
  private room: Promise<void> = Promise.resolve()
  private recordsSinceBreath = 0
  private unreadBytes = 0
  private uncommittedBytes = 0

  constructor(wire: Wire) {
    this.wire = wire
  }

  /**
   * Waits for room before the frame is queued, and not after. So an exchange never waits while its answer is coming
   * in, and two sides cannot end up each waiting for the other to read.
   */
  async queue(frame: Uint8Array, exchange: number, signal: AbortSignal): Promise<void> {
    const before = this.room
    const turn = before.then(() => ({ room: signal.aborted ? undefined : this.wire.sendEncoded(frame, exchange) }))
    this.room = turn.then(({ room }) => room)
    await turn
  }

  /** Counts records that a light exchange has read. What is sent between two breaths shares a packet, and a commit. */
  isDueToBreathe(records: number): boolean {
    this.recordsSinceBreath += records + recordsPerTurn
    if (this.recordsSinceBreath < recordsPerBreath) return false
    this.recordsSinceBreath = 0
    return true
  }

  /** Counts frames into the exchanges' inboxes, or with a negative number out of them. */
  countUnread(bytes: number): void {
    this.unreadBytes += bytes
    if (bytes < 0) this.freed.emit()
  }

  async untilMayRead(): Promise<void> {
    while (this.unreadBytes > maxUnreadBytes) await this.freed.next()
  }

  /** Decodes only while little is waiting for its commit: a batch can be a thousand times the size of its frame. */
  async take<Batch extends { bytes: number }>(
    decode: () => Batch,
    commit: (batch: Batch) => Promise<void>,
  ): Promise<void> {
    const batch = await this.decoding.run(async () => {
      while (this.uncommittedBytes > maxUncommittedBytes) await this.freed.next()
      const decoded = decode()
      this.uncommittedBytes += decoded.bytes
      return decoded
    })
    try {
      await commit(batch)
    } finally {
      this.uncommittedBytes -= batch.bytes
      this.freed.emit()
    }
  }
}
