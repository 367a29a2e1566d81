import { queueLimits } from '../wire/queue-limits.js'
import { framedLength, type Wire } from '../wire/wire.js'

/**
 * Bounds the pushes and announcements that are on their way. The peer's credit covers the whole path, with its
 * buffers. A peer that grants none is held to the part that this node can see, which is its own queue.
 */
export class LiveWindow {
  private readonly wire: Wire
  private readonly isExchanging: () => boolean
  private sentBytes = 0
  private creditedBytes: number
  /** The live bytes that may still be in the link's queue, and how much the link had sent with the last of them. */
  private queued = { bytes: 0, endsAtBytes: 0 }

  constructor(wire: Wire, peerGrantsCredit: boolean, isExchanging: () => boolean) {
    this.isExchanging = isExchanging
    this.wire = wire
    this.creditedBytes = peerGrantsCredit ? 0 : Infinity
  }

  /** No event tells when this ends, so it has to be asked again. */
  get waitsForQueue(): boolean {
    if (this.wire.traffic.sentBytes - this.wire.backlogBytes >= this.queued.endsAtBytes) this.queued.bytes = 0
    return this.queued.bytes >= queueLimits.liveBytes
  }

  get hasRoom(): boolean {
    // Each step of an exchange waits behind what is on its way, so that is then kept to the least that earns credit.
    const windowBytes = this.isExchanging() ? queueLimits.creditEveryBytes : queueLimits.liveBytes
    return !this.waitsForQueue && this.sentBytes - this.creditedBytes < windowBytes
  }

  send(frame: Uint8Array): void {
    void this.wire.sendEncoded(frame)
    this.sentBytes += framedLength(frame)
    this.queued = { bytes: this.queued.bytes + framedLength(frame), endsAtBytes: this.wire.traffic.sentBytes }
  }

  credit(bytes: number): void {
    this.creditedBytes = Math.max(this.creditedBytes, Math.min(bytes, this.sentBytes))
  }
}
