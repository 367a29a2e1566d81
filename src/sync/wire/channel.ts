/** A reliable, ordered pipe of frames to one peer: a libp2p stream, or a simulated one. */
export interface Channel {
  /** Pulled one at a time. Not pulling is backpressure. Ends or throws when the pipe does. */
  readonly frames: AsyncIterable<Uint8Array>
  /** Bytes taken from the peer so far, length prefixes and the start of an unfinished frame included. */
  readonly receivedBytes: number
  /** Bytes that `send` has accepted and the network has not. */
  readonly backlogBytes: number
  /** Queues a frame. Resolves when there is room for more, or the pipe has ended. Never rejects. */
  send(frame: Uint8Array): Promise<void>
  /** Gives what is queued a moment to leave, then ends the pipe. */
  close(): void
}
