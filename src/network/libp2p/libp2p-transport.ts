import '../transport/polyfill.js'
import type { Connection, Libp2p, Stream } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { failure, messageOf, PeelsyncError } from '../../model/errors.js'
import type { Runtime } from '../../model/runtime.js'
import { RateLimit } from '../transport/rate-limit.js'
import {
  isRelayed,
  type PeerChannel,
  type Protocol,
  protocols,
  splitPeerId,
  type Transport,
  withPeerId,
} from '../transport/transport.js'
import { dialByName } from './by-name.js'
import { isNetworkAddress } from './dialable.js'
import { StreamChannel } from './stream-channel.js'

/** What peelsync needs of a libp2p node, whether its own or one that it is mounted on. */
export interface Host extends Pick<Libp2p, 'handle' | 'unhandle'> {
  readonly peerId: string
  addresses(): string[]
  /** Left out by a host whose transports are not known. */
  canDial?(address: string): boolean
  dial(address: Multiaddr, signal: AbortSignal): Promise<Connection>
  /** A connection has shown that it knows the cluster's secret. */
  trust(connection: Connection): void
  /** peelsync has no further use for a connection. */
  release(connection: Connection): void
}

export interface Rates {
  /** Bytes a second. Zero is no limit. */
  readonly uploadLimit: number
  readonly downloadLimit: number
}

const streamOptions = { runOnLimitedConnection: true, maxInboundStreams: 8, maxOutboundStreams: 8 }

export class Libp2pTransport implements Transport {
  private readonly host: Host
  private readonly runtime: Runtime
  private readonly upload: RateLimit | undefined
  private readonly download: RateLimit | undefined
  /** Each open channel, with the promise of its end. */
  private readonly channels = new Map<PeerChannel, Promise<void>>()
  private handler: ((protocol: Protocol, channel: PeerChannel) => void) | undefined

  constructor(host: Host, runtime: Runtime, { uploadLimit, downloadLimit }: Rates) {
    this.host = host
    this.runtime = runtime
    this.upload = uploadLimit > 0 ? new RateLimit(runtime, uploadLimit) : undefined
    this.download = downloadLimit > 0 ? new RateLimit(runtime, downloadLimit) : undefined
  }

  async start(): Promise<void> {
    for (const protocol of ['sync', 'join'] as const) {
      const accept = (stream: Stream, connection: Connection): void => {
        if (this.handler === undefined) stream.abort(new Error('The node is not ready'))
        else this.handler(protocol, this.channelOver(stream, connection, connection.remoteAddr.toString()))
      }
      await this.host.handle(protocols[protocol], accept, streamOptions)
    }
  }

  async stop(): Promise<void> {
    await this.host.unhandle(Object.values(protocols))
    await this.closeChannels()
  }

  /** Resolves once every channel has flushed what it had, or given up on it. */
  async closeChannels(): Promise<void> {
    for (const channel of this.channels.keys()) channel.close()
    await Promise.all(this.channels.values())
  }

  addresses(): string[] {
    return this.host.addresses()
  }

  canDial(address: string): boolean {
    return isNetworkAddress(address) && (this.host.canDial?.(address) ?? true)
  }

  accept(handler: (protocol: Protocol, channel: PeerChannel) => void): void {
    this.handler = handler
  }

  async dial(address: string, protocol: Protocol, signal: AbortSignal): Promise<PeerChannel> {
    const { base, peerId } = splitPeerId(address)
    let connection: Connection | undefined
    try {
      if (!this.canDial(address)) throw new Error('this node does not dial that kind of address')
      // Given a peer id, libp2p would merge this dial with others to that peer, and try addresses of its own choosing.
      connection = await dialByName(this.host, this.runtime, isRelayed(base) ? address : base, signal)
      const answered = connection.remotePeer.toString()
      if (peerId !== undefined && answered !== peerId) {
        throw failure('UNREACHABLE', `Cannot reach ${peerId}: the node at ${base} is another one, ${answered}.`)
      }
      const stream = await connection.newStream(protocols[protocol], { ...streamOptions, signal })
      return this.channelOver(stream, connection, withPeerId(base, answered))
    } catch (error) {
      if (connection !== undefined) this.host.release(connection)
      throw explainDial(error, base, peerId === undefined || peerId === this.host.peerId)
    }
  }

  private channelOver(stream: Stream, connection: Connection, address: string): PeerChannel {
    const closed = Promise.withResolvers<void>()
    const channel: PeerChannel = new StreamChannel({
      stream,
      address,
      peerId: connection.remotePeer.toString(),
      runtime: this.runtime,
      upload: this.upload,
      download: this.download,
      onTrusted: () => this.host.trust(connection),
      onClosed: () => {
        this.channels.delete(channel)
        // The stream leaves its connection's list only after this event.
        queueMicrotask(() => this.host.release(connection))
        closed.resolve()
      },
    })
    this.channels.set(channel, closed.promise)
    return channel
  }
}

function explainDial(error: unknown, address: string, mayBeTwin: boolean): PeelsyncError {
  if (error instanceof PeelsyncError) return error
  const cause: unknown = error instanceof AggregateError ? error.errors[0] : error
  const detail = messageOf(cause)
  if (cause instanceof Error && cause.name === 'UnsupportedProtocolError') {
    const wayOut = 'It is not a peelsync node, or one of the two needs an upgrade.'
    return failure('UNSUPPORTED_VERSION', `The node at ${address} does not speak ${protocols.sync}. ${wayOut}`, error)
  }
  if (mayBeTwin && /dial self/i.test(detail)) {
    const wayOut =
      'If it is not this node, one folder is a copy of the other: run "peelsync reset-identity" on the copy.'
    return failure('REFUSED', `The node at ${address} has this node's own identity. ${wayOut}`, error)
  }
  return failure('UNREACHABLE', `Cannot reach ${address}: ${plainReason(detail)}.`, error)
}

function plainReason(detail: string): string {
  if (/ECONNREFUSED/.test(detail)) return 'the connection was refused. Check that a daemon listens there'
  if (/Encryption failed|ECONNRESET|EPIPE|Unexpected EOF/i.test(detail)) {
    return 'the connection was closed during the handshake. Check that a peelsync daemon listens there, and is not paused'
  }
  return detail
}
