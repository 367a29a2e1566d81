import { encodingLength } from 'uint8-varint'
import type { Runtime } from '../../model/runtime.js'
import type { Channel } from './channel.js'
import { decodeFrame, type Draft, encodeFrame, type Kind, type Message } from './frames.js'

export interface Incoming {
  readonly exchange: number
  readonly message: Message
  /** With its length prefix. */
  readonly bytes: number
}

export interface Traffic {
  sentBytes: number
  receivedBytes: number
}

/** Typed messages over a channel, and the counts that deadlines on progress are built from. */
export class Wire {
  readonly traffic: Traffic = { sentBytes: 0, receivedBytes: 0 }
  private readonly channel: Channel
  private readonly runtime: Runtime
  private readonly totals: Traffic
  private readonly frames: AsyncIterator<Uint8Array>
  private bytesOutsideExchanges = 0
  private heard = { bytes: 0, atMs: 0 }
  /** Bytes of all exchanges so far: those we sent, and those of them that the peer says it has taken. */
  exchangeBytesSent = 0
  exchangeBytesConfirmed = 0

  constructor(channel: Channel, runtime: Runtime, totals: Traffic) {
    this.channel = channel
    this.runtime = runtime
    this.totals = totals
    this.frames = channel.frames[Symbol.asyncIterator]()
    this.heard.atMs = runtime.monotonicMs()
  }

  get backlogBytes(): number {
    return this.channel.backlogBytes
  }

  /** Counts a frame that is still arriving, so that one large frame on a slow line is progress all the while. */
  get exchangeBytesReceived(): number {
    return Math.max(0, this.channel.receivedBytes - this.bytesOutsideExchanges)
  }

  /** How long no byte has come, as far as the calls of this tell. */
  silentForMs(): number {
    if (this.channel.receivedBytes > this.heard.bytes) this.noteHeard()
    return this.runtime.monotonicMs() - this.heard.atMs
  }

  /** Queues a message without waiting for room. For small messages whose number is bounded elsewhere. */
  post<K extends Kind>(kind: K, body: Draft<K>, exchange = 0): number {
    const frame = encodeFrame(kind, body, exchange)
    void this.sendEncoded(frame, exchange)
    return framedLength(frame)
  }

  send<K extends Kind>(kind: K, body: Draft<K>): Promise<void> {
    return this.sendEncoded(encodeFrame(kind, body))
  }

  sendEncoded(frame: Uint8Array, exchange = 0): Promise<void> {
    const bytes = framedLength(frame)
    this.traffic.sentBytes += bytes
    this.totals.sentBytes += bytes
    if (exchange !== 0) this.exchangeBytesSent += bytes
    return this.channel.send(frame)
  }

  /** The next message that this release knows, or undefined at the end. */
  async next(): Promise<Incoming | undefined> {
    for (;;) {
      const { done, value } = await this.frames.next()
      if (done) return undefined
      const bytes = framedLength(value)
      this.traffic.receivedBytes += bytes
      this.totals.receivedBytes += bytes
      this.noteHeard()
      const { exchange, message } = decodeFrame(value)
      if (exchange === 0 || message === undefined) this.bytesOutsideExchanges += bytes
      if (message !== undefined) return { exchange, message, bytes }
    }
  }

  close(): void {
    this.channel.close()
  }

  private noteHeard(): void {
    this.heard = { bytes: this.channel.receivedBytes, atMs: this.runtime.monotonicMs() }
  }
}

export function framedLength(frame: Uint8Array): number {
  return encodingLength(frame.length) + frame.length
}
