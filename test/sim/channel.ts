import '../../src/network/transport/polyfill.js'
import { malformed } from '../../src/model/bytes.js'
import { failure } from '../../src/model/errors.js'
import { limits } from '../../src/model/limits.js'
import type { PeerChannel } from '../../src/network/transport/transport.js'
import { decodeFrame, encodeFrame } from '../../src/sync/wire/frames.js'
import { queueLimits } from '../../src/sync/wire/queue-limits.js'
import { framedLength } from '../../src/sync/wire/wire.js'
import type { Endpoint, Network } from './network.js'

/** What travels at once: some bytes, and the frames that they complete. */
interface Packet {
  readonly bytes: number
  readonly frames: Uint8Array[]
  readonly ending?: 'closed' | 'reset'
}

/** TCP, Noise and Yamux headers. */
const overheadBytesPerSend = 60
const maxSendBytes = 16 * 1024
const windowBytes = 256 * 1024
const roomBelowBytes = queueLimits.roomBytes
const flushDeadlineMs = 2_000

const helloTag = 0xaa

function withoutCapabilities(frame: Uint8Array): Uint8Array {
  const message = frame[0] === helloTag ? decodeFrame(frame).message : undefined
  return message?.kind === 'hello' ? encodeFrame('hello', { ...message.body, capabilities: [], maxProtocol: 1 }) : frame
}

/** One end of a connection. It keeps what the libp2p channel promises: order, backpressure and limits on frames. */
export class SimChannel implements PeerChannel {
  readonly frames: AsyncIterable<Uint8Array> = this.read()
  readonly owner: Endpoint
  readonly peerId: string
  readonly address: string
  readonly isDialler: boolean
  other: SimChannel = this
  receivedBytes = 0
  private readonly network: Network
  private readonly unsent: { frame: Uint8Array; bytesLeft: number }[] = []
  private readonly stalled: Packet[] = []
  private readonly unread: Packet[] = []
  private state: 'open' | 'closing' | 'closed' = 'open'
  private acceptedBytes = 0
  private transmittedBytes = 0
  private lastArrivalMs = 0
  private paceBytesPerSecond = Infinity
  private pacedUntilMs = 0
  private maxFrameBytes: number = limits.maxHandshakeFrameBytes
  private isTransmitting = false
  private isBlackHole = false
  private room: { promise: Promise<void>; resolve(): void } | undefined
  private wakeReader: (() => void) | undefined

  constructor(network: Network, owner: Endpoint, remote: { peerId: string; address: string }, isDialler: boolean) {
    this.network = network
    this.owner = owner
    this.peerId = remote.peerId
    this.address = remote.address
    this.isDialler = isDialler
    owner.channels.add(this)
  }

  get backlogBytes(): number {
    return Math.max(0, this.acceptedBytes - this.other.receivedBytes - windowBytes)
  }

  async send(given: Uint8Array): Promise<void> {
    const isPlain = this.owner.host.lacksCapabilities || this.other.owner.host.lacksCapabilities
    const frame = isPlain ? withoutCapabilities(given) : given
    if (this.state !== 'open' || !this.owner.survivesFrame()) return
    this.network.sent.emit({ from: this.owner, to: this.other.owner, frame })
    this.unsent.push({ frame: Uint8Array.from(frame), bytesLeft: framedLength(frame) })
    this.acceptedBytes += framedLength(frame)
    this.transmitSoon()
    if (this.backlogBytes > roomBelowBytes) await (this.room ??= Promise.withResolvers()).promise
  }

  trust(): void {
    this.maxFrameBytes = limits.maxFrameBytes
  }

  pace(bytesPerSecond: number): void {
    this.paceBytesPerSecond = bytesPerSecond
  }

  close(): void {
    if (this.state !== 'open') return
    this.state = 'closing'
    this.wakeReader?.()
    this.wakeWriter()
    this.transmitSoon()
    this.network.timeline.after(flushDeadlineMs, () => this.end('reset'))
  }

  /** Both ends see the connection reset, and what was on its way is lost. */
  cut(): void {
    this.swallow()
    for (const end of [this, this.other]) end.take({ bytes: 0, frames: [], ending: 'reset' })
  }

  /** Nothing arrives any more, in either direction, and neither end is told. */
  swallow(): void {
    this.isBlackHole = this.other.isBlackHole = true
  }

  /** Sends nothing more. What has left already still arrives, and then the ending. */
  end(ending: 'closed' | 'reset' | 'unannounced'): void {
    if (this.state === 'closed') return
    this.state = 'closed'
    this.unsent.length = 0
    this.owner.channels.delete(this)
    if (ending !== 'unannounced') this.dispatch({ bytes: 0, frames: [], ending }, this.network.timeline.nowMs)
  }

  /** The path may be clear again. */
  resume(): void {
    for (const packet of this.stalled.splice(0)) this.arrive(packet)
    this.transmitSoon()
  }

  /** Frames of one turn of the event loop go together. */
  private transmitSoon(delayMs = 0): void {
    if (this.isTransmitting || (this.unsent.length === 0 && this.state !== 'closing')) return
    this.isTransmitting = true
    this.network.timeline.after(delayMs, () => {
      this.isTransmitting = false
      this.transmit()
    })
  }

  private transmit(): void {
    const { network, unsent } = this
    if (unsent.length === 0 || this.transmittedBytes - this.other.receivedBytes >= windowBytes) {
      if (unsent.length === 0 && this.state === 'closing') this.end('closed')
      return
    }
    if (this.waitsForPath()) return
    const frames: Uint8Array[] = []
    let bytes = 0
    while (unsent.length > 0 && bytes < maxSendBytes) {
      const part = Math.min(unsent[0].bytesLeft, maxSendBytes - bytes)
      bytes += part
      if ((unsent[0].bytesLeft -= part) === 0) frames.push(unsent.splice(0, 1)[0].frame)
    }
    this.transmittedBytes += bytes
    const { nowMs } = network.timeline
    const lineFreeMs = network.occupy(this.owner.host, this.other.owner.host, bytes + overheadBytesPerSend)
    this.pacedUntilMs = Math.max(nowMs, this.pacedUntilMs) + (1000 * bytes) / this.paceBytesPerSecond
    const leftAtMs = Math.max(lineFreeMs, this.pacedUntilMs)
    this.dispatch({ bytes, frames }, leftAtMs)
    this.transmitSoon(leftAtMs - nowMs)
  }

  private dispatch(packet: Packet, leftAtMs: number): void {
    const { network } = this
    const arrivalMs = leftAtMs + network.delayMs(this.owner.host, this.other.owner.host)
    // Strictly later, so that no rounding can reorder two packets.
    this.lastArrivalMs = Math.max(this.lastArrivalMs + 0.001, arrivalMs)
    network.timeline.after(this.lastArrivalMs - network.timeline.nowMs, () => this.arrive(packet))
  }

  private arrive(packet: Packet): void {
    if (this.isBlackHole) return
    if (this.waitsForPath()) this.stalled.push(packet)
    else if (!this.other.owner.isGone) this.other.take(packet)
    // A machine that has started again knows nothing of the connection, and says so.
    else if (this.other.owner.host.endpoint !== undefined && packet.ending === undefined) {
      this.other.dispatch({ bytes: 0, frames: [], ending: 'reset' }, this.network.timeline.nowMs)
    }
  }

  private waitsForPath(): boolean {
    const isBlocked = this.network.isBlocked(this.owner.host, this.other.owner.host)
    if (isBlocked) this.network.waiting.add(this)
    return isBlocked
  }

  take(packet: Packet): void {
    if (this.owner.isGone) return
    this.unread.push(packet)
    if (packet.ending !== undefined) this.end('unannounced')
    this.wakeReader?.()
    this.wakeWriter()
  }

  private wakeWriter(): void {
    if (this.owner.isGone || (this.state === 'open' && this.backlogBytes > roomBelowBytes)) return
    this.room?.resolve()
    this.room = undefined
  }

  private async *read(): AsyncGenerator<Uint8Array> {
    for (;;) {
      const packet = this.state === 'closing' ? undefined : this.unread.shift()
      if (packet === undefined) {
        if (this.state !== 'open') return
        await new Promise<void>((resolve) => (this.wakeReader = resolve))
        continue
      }
      if (packet.ending === 'reset') throw failure('UNREACHABLE', 'The connection was cut.')
      this.receivedBytes += packet.bytes
      this.other.wakeWriter()
      this.other.transmitSoon()
      for (const frame of packet.frames) {
        if (!this.owner.survivesFrame()) await new Promise(() => {})
        if (frame.length > this.maxFrameBytes) throw malformed(`a frame of ${frame.length} bytes is over the limit`)
        yield frame
      }
    }
  }
}
