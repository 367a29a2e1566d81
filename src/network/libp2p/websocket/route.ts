import { once } from 'node:events'
import { type IncomingMessage, request } from 'node:http'
import { connect, isIP, type Socket } from 'node:net'
import { connect as connectTls, type SecureContext } from 'node:tls'
import { messageOf } from '../../../model/errors.js'
import type { Runtime } from '../../../model/runtime.js'
import { hostAndPort, type WebAddress } from '../../transport/web-address.js'
import { raceByName } from '../sockets/name-race.js'
import { type Proxy, proxyFor } from './proxy-choice.js'

export interface RouteOptions {
  readonly runtime: Runtime
  readonly secureContext: SecureContext | undefined
  readonly signal: AbortSignal
}

const unknownIssuer = /SELF_SIGNED|UNABLE_TO_(GET_ISSUER|VERIFY_LEAF)/

/** A socket that is ready for HTTP with the target: through the proxy if there is one, and inside TLS if it asks for it. */
export async function reach(target: WebAddress, options: RouteOptions): Promise<Socket> {
  const proxy = proxyFor(target)
  const socket = proxy === undefined ? await openTcp(target, options) : await openTunnel(proxy, target, options)
  return target.isSecure ? secure(socket, target.host, options) : socket
}

function openTcp(
  { host, port, family = 0 }: { host: string; port: number; family?: number },
  { runtime, signal }: RouteOptions,
): Promise<Socket> {
  const dial = (address: string, stop: AbortSignal): Promise<Socket> =>
    ready(connect({ host: address, port, noDelay: true, keepAlive: true }), 'connect', stop)
  if (isIP(host) !== 0) return dial(host, signal)
  return raceByName(host, family, { runtime, dial, discard: (loser) => loser.destroy(), signal })
}

async function secure(socket: Socket, host: string, { secureContext, signal }: RouteOptions): Promise<Socket> {
  const servername = isIP(host) === 0 ? host : undefined
  try {
    return await ready(connectTls({ socket, host, servername, secureContext }), 'secureConnect', signal)
  } catch (error) {
    socket.destroy()
    throw signal.aborted ? error : new Error(explainTls(error, host), { cause: error })
  }
}

/** The proxy looks the name up, since a device behind one often cannot. */
async function openTunnel(proxy: Proxy, target: WebAddress, options: RouteOptions): Promise<Socket> {
  const { signal } = options
  const authority = hostAndPort(target)
  const headers = { host: authority, ...(proxy.authorization && { 'proxy-authorization': proxy.authorization }) }
  let socket: Socket | undefined
  try {
    socket = await openTcp(proxy, options)
    if (proxy.isSecure) socket = await secure(socket, proxy.host, options)
    const asking = request({ method: 'CONNECT', path: authority, headers, createConnection: () => socket })
    const answered = once(asking.on('error', () => {}).end(), 'connect', { signal })
    const [{ statusCode = 0 }] = (await answered) as [IncomingMessage]
    if (statusCode === 407) throw new Error('it wants a user name and password that it knows (HTTP 407)')
    if (statusCode < 200 || statusCode > 299) throw new Error(`it gave no tunnel (HTTP ${statusCode})`)
    return socket
  } catch (error) {
    socket?.destroy()
    if (signal.aborted) throw error
    // In words, so that it is not taken for the target's refusal.
    const why = codeOf(error) === 'ECONNREFUSED' ? 'it refused the connection' : messageOf(error)
    throw new Error(`the proxy ${hostAndPort(proxy)} of ${proxy.variable} failed: ${why}`, { cause: error })
  }
}

async function ready(socket: Socket, event: string, signal: AbortSignal): Promise<Socket> {
  // Between two owners nothing else listens, and the next one finds the socket closed.
  socket.on('error', () => {})
  try {
    await once(socket, event, { signal })
    return socket
  } catch (error) {
    socket.destroy()
    throw error
  }
}

/** By code, since Node's messages quote the certificate. */
function explainTls(error: unknown, host: string): string {
  const code = codeOf(error)
  if (unknownIssuer.test(code)) {
    return `its certificate is from no authority that this node trusts (${code}). Name a private one with the setting ca_file`
  }
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') return `its certificate is not for ${host}`
  if (code === 'CERT_HAS_EXPIRED' || code === 'CERT_NOT_YET_VALID') {
    return `its certificate is not valid at ${new Date().toISOString()} (${code}). Check this machine's clock too`
  }
  if (code === 'ERR_SSL_WRONG_VERSION_NUMBER')
    return 'it does not speak TLS. Without TLS, the address starts with ws://'
  return code === 'ECONNRESET' ? 'it closed the connection before TLS was set up' : `TLS failed (${code})`
}

function codeOf(error: unknown): string {
  return (error as NodeJS.ErrnoException).code ?? messageOf(error)
}
