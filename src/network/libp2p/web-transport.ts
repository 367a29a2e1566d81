import { type ComponentLogger, serviceCapabilities, type Transport, transportSymbol } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import type { Log, Runtime } from '../../model/runtime.js'
import { splitPeerId } from '../transport/transport.js'
import { isWebAddress } from '../transport/web-address.js'
import { keepingAddresses } from './listening.js'

export interface WebSettings {
  readonly listen: readonly string[]
  /** Certificates that a `wss://` dial trusts beside Node's own. */
  readonly caFile: string | undefined
  /** The reverse proxies whose word on a client's address is believed. */
  readonly trustedProxies: readonly string[]
}

export interface WebTransportOptions {
  readonly settings: WebSettings
  readonly runtime: Runtime
  readonly log: Log
  readonly isPaused: () => boolean
}

/**
 * WebSockets, of which nothing is loaded until one is used. libp2p's own transport dials with a global that Node 20
 * lacks, knows no proxy, and reads without backpressure.
 */
export async function webTransport({
  settings,
  runtime,
  log,
  isPaused,
}: WebTransportOptions): Promise<(components: { logger: ComponentLogger }) => Transport> {
  const { listen, caFile, trustedProxies } = settings
  const listening = listen.some(isWebAddress) ? await import('./websocket/listener.js') : undefined
  // Read now, so that a wrong file stops the start and not every dial.
  const secureContext = caFile === undefined ? undefined : (await import('./websocket/trust.js')).trusting(caFile)
  const baseOf = (address: Multiaddr): string => splitPeerId(address.toString()).base
  const filter = (addresses: Multiaddr[]): Multiaddr[] => addresses.filter((one) => isWebAddress(baseOf(one)))
  return ({ logger }) => ({
    [transportSymbol]: true,
    [Symbol.toStringTag]: 'peelsync/websocket',
    [serviceCapabilities]: ['@libp2p/transport'],
    dialFilter: filter,
    listenFilter: filter,
    async dial(address, options) {
      const { dialWebSocket } = await import('./websocket/dial.js')
      const socket = await dialWebSocket(address, { runtime, logger, secureContext, signal: options.signal })
      try {
        return await options.upgrader.upgradeOutbound(socket, options)
      } catch (error) {
        socket.abort(error as Error)
        throw error
      }
    },
    createListener({ upgrader }) {
      if (listening === undefined) throw new Error('No WebSocket address was given to listen on')
      const options = { upgrader, logger, runtime, log, trustedProxies, isPaused }
      return keepingAddresses(new listening.WebSocketListener(options), log)
    },
  })
}
