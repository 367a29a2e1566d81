import type { ComponentLogger } from '@libp2p/interface'
import type { Multiaddr } from '@multiformats/multiaddr'
import { raceSignal } from 'race-signal'
import { WebSocket } from 'ws'
import { splitPeerId } from '../../transport/transport.js'
import { hostAndPort, webAddressOf } from '../../transport/web-address.js'
import { socketOptions, WebSocketConnection } from './connection.js'
import { reach, type RouteOptions } from './route.js'

export async function dialWebSocket(
  remoteAddr: Multiaddr,
  { logger, ...options }: RouteOptions & { readonly logger: ComponentLogger },
): Promise<WebSocketConnection> {
  const target = webAddressOf(splitPeerId(remoteAddr.toString()).base)
  if (target === undefined) throw new Error('that is no WebSocket address')
  const url = new URL(`${target.isSecure ? 'wss' : 'ws'}://${hostAndPort(target)}${target.path}`)
  const carrier = await reach(target, options)
  const socket = new WebSocket(url, { ...socketOptions, createConnection: () => carrier })
  const opened = new Promise<WebSocketConnection>((resolve, reject) => {
    // Made in the event itself, since the first message may have come with the answer.
    socket.once('open', () => resolve(new WebSocketConnection({ socket, remoteAddr, direction: 'outbound', logger })))
    socket.once('unexpected-response', (_, { statusCode = 0 }) => reject(new Error(explainStatus(statusCode))))
    socket.on('error', (error) => reject(explainHandshake(error)))
  })
  try {
    return await raceSignal(opened, options.signal)
  } catch (error) {
    opened.catch(() => {})
    socket.terminate()
    carrier.destroy()
    throw error
  }
}

function explainStatus(status: number): string {
  const advice =
    status >= 502 && status <= 504
      ? 'Check that the daemon behind the web server runs, and is not paused'
      : 'Check the address, and that the web server passes WebSockets on to the daemon'
  return `it answered with HTTP ${status}, and not with a WebSocket. ${advice}`
}

function explainHandshake(error: NodeJS.ErrnoException): Error {
  if (error.code !== 'ECONNRESET' && !error.code?.startsWith('HPE_')) return error
  const advice = 'Check that a peelsync daemon listens there on ws://, and is not paused'
  return new Error(`it gave no answer in HTTP. ${advice}`, { cause: error })
}
