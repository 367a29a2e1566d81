import type { AbortOptions, ComponentLogger } from '@libp2p/interface'
import { AbstractMultiaddrConnection, type SendResult } from '@libp2p/utils'
import type { Multiaddr } from '@multiformats/multiaddr'
import { raceSignal } from 'race-signal'
import type { Uint8ArrayList } from 'uint8arraylist'
import type { WebSocket } from 'ws'

const KiB = 1024
/** A message is handed over only when it is whole, so small ones keep progress visible on a slow line. */
const maxSentMessageBytes = 17 * KiB
const maxUnsentBytes = 256 * KiB

export const socketOptions = {
  // What a stranger can make a node hold. Other implementations send a Noise message, of 64 KiB, at a time.
  maxPayload: 128 * KiB,
  // Noise's output does not compress.
  perMessageDeflate: false,
  autoPong: false,
} as const

export interface WebSocketConnectionOptions {
  readonly socket: WebSocket
  readonly remoteAddr: Multiaddr
  readonly direction: 'inbound' | 'outbound'
  readonly logger: ComponentLogger
}

/** An open WebSocket as the stream of bytes that Noise runs on, with backpressure both ways. */
export class WebSocketConnection extends AbstractMultiaddrConnection {
  private readonly socket: WebSocket
  private readonly closed: Promise<void>

  constructor({ socket, remoteAddr, direction, logger }: WebSocketConnectionOptions) {
    const log = logger.forComponent('peelsync:websocket')
    super({ remoteAddr, direction, log, maxMessageSize: maxSentMessageBytes })
    this.socket = socket
    this.closed = new Promise((resolve) => socket.once('close', () => resolve()))
    socket.on('message', (data: Buffer, isBinary) => {
      if (isBinary) this.onData(data)
      else this.abort(new Error('The other side sent text, and so is no peelsync node'))
    })
    // Proxies ping. Answers to one that does not read them must not pile up.
    socket.on('ping', (data) => {
      if (socket.bufferedAmount < maxUnsentBytes) socket.pong(data, undefined, this.onWritten)
    })
    socket.on('error', (error) => this.abort(error))
    socket.on('close', () => this.onTransportClosed())
  }

  sendData(data: Uint8ArrayList): SendResult {
    this.socket.send(data.subarray(), this.onWritten)
    return { sentBytes: data.byteLength, canSendMore: this.socket.bufferedAmount < maxUnsentBytes }
  }

  async sendClose(options?: AbortOptions): Promise<void> {
    // The other side's answer has to be read.
    this.socket.resume()
    this.socket.close(1000)
    try {
      await raceSignal(this.closed, options?.signal)
    } finally {
      this.socket.terminate()
    }
  }

  sendReset(): void {
    this.socket.terminate()
  }

  sendPause(): void {
    this.socket.pause()
  }

  sendResume(): void {
    this.socket.resume()
  }

  private readonly onWritten = (): void => {
    if (this.writableNeedsDrain && this.socket.bufferedAmount < maxUnsentBytes / 2) this.safeDispatchEvent('drain')
  }
}
