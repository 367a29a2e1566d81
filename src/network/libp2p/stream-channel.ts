import type { Stream, StreamMessageEvent } from '@libp2p/interface'
import * as lengthPrefixed from 'it-length-prefixed'
import { pipe } from 'it-pipe'
import { Uint8ArrayList } from 'uint8arraylist'
import { malformed } from '../../model/bytes.js'
import { failure, PeelsyncError } from '../../model/errors.js'
import { limits } from '../../model/limits.js'
import type { Cancel, Runtime } from '../../model/runtime.js'
import { Signal } from '../../model/signal.js'
import { queueLimits } from '../../sync/wire/queue-limits.js'
import { RateLimit } from '../transport/rate-limit.js'
import type { PeerChannel } from '../transport/transport.js'
import { SendSize, sliceFor } from './send-size.js'
import { gatherWindowUpdates } from './window-updates.js'

export interface StreamChannelOptions {
  readonly stream: Stream
  readonly peerId: string
  readonly address: string
  readonly runtime: Runtime
  readonly upload: RateLimit | undefined
  readonly download: RateLimit | undefined
  readonly onTrusted: () => void
  readonly onClosed: () => void
}

const pauseAboveBytes = 512 * 1024
const flushDeadlineMs = 2_000
/** A peer cannot slow us to where the link would only hold our memory. */
const minPaceBytesPerSecond = 256

/**
 * Length-prefixed frames over a libp2p stream, with backpressure both ways. The stream gives neither by itself: its
 * iterator buffers without bound, and its `onDrain` waits only the first time.
 */
export class StreamChannel implements PeerChannel {
  readonly peerId: string
  readonly address: string
  readonly isDialler: boolean
  readonly frames: AsyncIterable<Uint8Array>
  receivedBytes = 0
  private readonly options: StreamChannelOptions
  private readonly stream: Stream
  private readonly unread = new Uint8ArrayList()
  private readonly unsent = new Uint8ArrayList()
  private readonly readable = new Signal()
  private readonly writable = new Signal()
  private readonly uploadLimits: RateLimit[]
  private readonly sendSize: SendSize
  private room: PromiseWithResolvers<void> | undefined
  private maxFrameBytes: number = limits.maxHandshakeFrameBytes
  private state: 'open' | 'closing' | 'closed' = 'open'
  private cancelFlushDeadline: Cancel | undefined
  private resuming = false

  constructor(options: StreamChannelOptions) {
    const { stream } = options
    this.options = options
    this.stream = stream
    this.peerId = options.peerId
    this.address = options.address
    this.isDialler = stream.direction === 'outbound'
    this.uploadLimits = [options.upload ?? []].flat()
    this.sendSize = new SendSize(options.runtime)
    this.frames = this.readFrames()

    gatherWindowUpdates(stream)
    stream.addEventListener('message', ({ data }: StreamMessageEvent) => this.buffer(data))
    for (const event of ['drain', 'end', 'remoteCloseWrite', 'close'] as const)
      stream.addEventListener(event, () => this.wake())
    pipe(this.outgoing(), (chunks) => this.sink(chunks))
      .then(() => stream.close())
      .catch(() => this.abort())
  }

  get backlogBytes(): number {
    return this.unsent.byteLength
  }

  async send(frame: Uint8Array): Promise<void> {
    if (this.state !== 'open' || !this.canWrite) return
    this.unsent.append(lengthPrefixed.encode.single(frame, { maxDataLength: Infinity }))
    this.writable.emit()
    if (this.unsent.byteLength > queueLimits.roomBytes) await (this.room ??= Promise.withResolvers()).promise
  }

  trust(): void {
    this.maxFrameBytes = limits.maxFrameBytes
    this.options.onTrusted()
  }

  pace(bytesPerSecond: number): void {
    this.uploadLimits.push(new RateLimit(this.options.runtime, Math.max(bytesPerSecond, minPaceBytesPerSecond)))
  }

  close(): void {
    if (this.state !== 'open') return
    this.state = 'closing'
    this.unread.consume(this.unread.byteLength)
    this.cancelFlushDeadline = this.options.runtime.after(flushDeadlineMs, () => this.abort())
    this.flow()
    this.wake()
  }

  private get canWrite(): boolean {
    return this.stream.writeStatus === 'writable'
  }

  private abort(): void {
    this.stream.abort(new Error('The link is closed'))
    this.wake()
  }

  private wake(): void {
    const streamIsOver = this.stream.status !== 'open' && this.stream.status !== 'closing'
    if (this.state === 'closing' && streamIsOver) {
      this.state = 'closed'
      this.cancelFlushDeadline?.()
      this.options.onClosed()
    }
    if (this.unsent.byteLength <= queueLimits.roomBytes || this.state !== 'open' || !this.canWrite) {
      this.room?.resolve()
      this.room = undefined
    }
    this.readable.emit()
    this.writable.emit()
  }

  private async *outgoing(): AsyncGenerator<Uint8ArrayList> {
    while (this.canWrite && (this.state === 'open' || this.unsent.byteLength > 0)) {
      if (this.unsent.byteLength === 0) {
        await this.writable.next()
        // Every send costs 30 bytes, so frames of one turn of the event loop go together.
        await this.options.runtime.breathe()
        continue
      }
      const chunk = this.unsent.sublist(0, this.sendSize.take(this.unsent.byteLength, this.uploadLimits))
      for (const limit of this.uploadLimits) await limit.take(chunk.byteLength)
      this.unsent.consume(chunk.byteLength)
      if (this.room !== undefined) this.wake()
      yield chunk
    }
  }

  private async sink(chunks: AsyncIterable<Uint8ArrayList>): Promise<void> {
    for await (const chunk of chunks) {
      this.stream.send(chunk)
      while (this.stream.writableNeedsDrain && this.canWrite) await this.writable.next()
    }
  }

  private buffer(data: Uint8Array | Uint8ArrayList): void {
    if (this.state !== 'open') return
    this.unread.append(data)
    if (!this.resuming) this.flow()
    this.readable.emit()
  }

  private flow(): void {
    const { stream } = this
    const highWater = this.options.download === undefined ? pauseAboveBytes : 0
    if (stream.readStatus === 'paused' && this.unread.byteLength <= highWater / 2) {
      // `resume` delivers what it held and only then reopens the window, which would undo a pause made from inside it.
      this.resuming = true
      stream.resume()
      this.resuming = false
    }
    if (stream.readStatus === 'readable' && this.unread.byteLength > highWater) stream.pause()
  }

  private async *incoming(): AsyncGenerator<Uint8ArrayList> {
    const { download } = this.options
    while (this.state === 'open') {
      if (this.unread.byteLength === 0) {
        if (this.stream.remoteWriteStatus === 'closed' && this.stream.readBufferLength === 0) return
        await this.readable.next()
        continue
      }
      const chunk = this.unread.sublist(0, Math.min(this.unread.byteLength, download ? sliceFor([download]) : Infinity))
      this.unread.consume(chunk.byteLength)
      await download?.take(chunk.byteLength)
      this.receivedBytes += chunk.byteLength
      this.flow()
      yield chunk
    }
  }

  private async *readFrames(): AsyncGenerator<Uint8Array> {
    const onLength = (length: number): void => {
      if (length > this.maxFrameBytes) throw malformed(`a frame of ${length} bytes is over the limit`)
    }
    try {
      const frames = pipe(this.incoming(), (chunks) =>
        lengthPrefixed.decode(chunks, { maxDataLength: Infinity, onLength }),
      )
      for await (const frame of frames) yield frame.subarray()
    } catch (error) {
      if (error instanceof PeelsyncError) throw error
      if (error instanceof Error && error.name.startsWith('Invalid'))
        throw malformed("a frame's length cannot be read", error)
      throw failure('UNREACHABLE', 'The connection was cut.', error)
    }
  }
}
