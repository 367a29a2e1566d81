import { once } from 'node:events'
import { createServer, type IncomingMessage, type Server } from 'node:http'
import { type AddressInfo, isIPv4, type Socket } from 'node:net'
import {
  type ComponentLogger,
  type Listener,
  type ListenerEvents,
  TypedEventEmitter,
  type Upgrader,
} from '@libp2p/interface'
import { getThinWaistAddresses } from '@libp2p/utils'
import { type Multiaddr, multiaddr } from '@multiformats/multiaddr'
import { WebSocketServer } from 'ws'
import { messageOf } from '../../../model/errors.js'
import { limits } from '../../../model/limits.js'
import type { Cancel, Log, Runtime } from '../../../model/runtime.js'
import { dialDeadlineMs } from '../../peers/dialling.js'
import { inSubnets } from '../../transport/subnets.js'
import { webAddressOf } from '../../transport/web-address.js'
import { Lobby } from '../sockets/lobby.js'
import { socketOptions, WebSocketConnection } from './connection.js'
import { clientOf } from './forwarded.js'

export interface WebSocketListenerOptions {
  readonly upgrader: Upgrader
  readonly logger: ComponentLogger
  readonly runtime: Runtime
  readonly log: Log
  readonly trustedProxies: readonly string[]
  readonly isPaused: () => boolean
}

/** Takes WebSockets on any path. The doorkeeper sees one only once it is open, so sockets are bounded here until then. */
export class WebSocketListener extends TypedEventEmitter<ListenerEvents> implements Listener {
  private readonly options: WebSocketListenerOptions
  private readonly server: Server
  private readonly handshakes = new WebSocketServer({ ...socketOptions, noServer: true, clientTracking: false })
  private readonly isTrusted: (host: string) => boolean
  private readonly lobby = new Lobby<Socket>(limits.maxPendingHandshakes)
  /** Every socket, with the deadline for its request. */
  private readonly sockets = new Map<Socket, Cancel>()
  private address: Multiaddr | undefined

  constructor(options: WebSocketListenerOptions) {
    super()
    this.options = options
    this.isTrusted = inSubnets(options.trustedProxies)
    this.server = createServer({ keepAlive: true }, (_request, response) => {
      response.writeHead(426, { upgrade: 'websocket', connection: 'close' }).end('This port takes WebSockets only.\n')
    })
    this.server.on('connection', (socket) => this.arrive(socket))
    this.server.on('upgrade', (request, _socket, head) => this.upgrade(request, head))
  }

  async listen(address: Multiaddr): Promise<void> {
    const local = webAddressOf(address.toString())
    if (local === undefined || local.isSecure) throw new Error('a node listens on ws:// only')
    await once(this.server.listen({ host: local.host, port: local.port, ipv6Only: local.family === 6 }), 'listening')
    this.server.on('error', (error) => this.options.log.warn({}, `cannot take a connection: ${messageOf(error)}`))
    this.address = address.decapsulate('/ws')
    this.safeDispatchEvent('listening')
  }

  getAddrs(): Multiaddr[] {
    const bound = this.server.address() as AddressInfo | null
    return bound === null ? [] : getThinWaistAddresses(this.address, bound.port).map((one) => one.encapsulate('/ws'))
  }

  updateAnnounceAddrs(): void {}

  async close(): Promise<void> {
    const closed = new Promise((resolve) => this.server.close(resolve))
    for (const socket of this.sockets.keys()) socket.destroy()
    await closed
    this.safeDispatchEvent('close')
  }

  private arrive(socket: Socket): void {
    const { runtime, isPaused } = this.options
    if (isPaused()) return void socket.resetAndDestroy()
    this.sockets.set(
      socket,
      runtime.after(dialDeadlineMs, () => socket.destroy()),
    )
    socket.once('close', () => {
      this.stopWaitingFor(socket)
      this.sockets.delete(socket)
    })
    this.lobby.enter(socket, socket.remoteAddress ?? '')?.destroy()
  }

  private stopWaitingFor(socket: Socket): void {
    this.sockets.get(socket)?.()
    this.lobby.leave(socket)
  }

  private upgrade(request: IncomingMessage, head: Buffer): void {
    const { upgrader, logger, isPaused } = this.options
    const { socket: carrier, headers } = request
    const { remoteAddress, remotePort } = carrier
    if (remoteAddress === undefined || isPaused()) return void carrier.destroy()
    const client = clientOf(remoteAddress, String(headers['x-forwarded-for'] ?? ''), this.isTrusted)
    const port = client === remoteAddress ? remotePort : 0
    this.handshakes.handleUpgrade(request, carrier, head, (socket) => {
      let connection: WebSocketConnection
      try {
        const remoteAddr = multiaddr(`/ip${isIPv4(client) ? 4 : 6}/${client}/tcp/${port}/ws`)
        connection = new WebSocketConnection({ socket, remoteAddr, direction: 'inbound', logger })
      } catch {
        // Node takes a few spellings of IPv6 that a multiaddr does not.
        return socket.terminate()
      }
      this.stopWaitingFor(carrier)
      // Closing the socket is what ends an upgrade early.
      const { signal } = new AbortController()
      upgrader.upgradeInbound(connection, { signal }).catch((error: unknown) => connection.abort(error as Error))
    })
  }
}
