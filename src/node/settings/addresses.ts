import { isIPv4, isIPv6 } from 'node:net'
import { multiaddr } from '@multiformats/multiaddr'
import { failure } from '../../model/errors.js'
import { ownInterfaces } from '../../network/transport/interfaces.js'
import { isLoopback } from '../../network/transport/transport.js'
import { firstHopOf, isSocketAddress, webAddressOf } from '../../network/transport/web-address.js'

export function splitHostPort(text: string): { host: string; port: number } | undefined {
  const [, bracketed, plain, port] = /^(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+)):(\d{1,5})$/.exec(text) ?? []
  return port === undefined || Number(port) > 65_535 ? undefined : { host: bracketed ?? plain, port: Number(port) }
}

/** A multiaddr in its usual form, from a multiaddr, `host:port` or a WebSocket's URL. Undefined if it is none of these. */
export function parseAddress(text: string): string | undefined {
  try {
    const address = multiaddr(asMultiaddr(text.trim())).toString()
    return isSocketAddress(firstHopOf(address)) ? address : undefined
  } catch {
    return undefined
  }
}

function asMultiaddr(text: string): string {
  if (/^wss?:\/\//i.test(text)) return fromUrl(new URL(text))
  const { host, port } = splitHostPort(text) ?? {}
  return host === undefined ? text : `${hostPart(host === 'localhost' ? '127.0.0.1' : host)}/tcp/${port}`
}

function fromUrl({ protocol, hostname, port, pathname, username, password, search, hash }: URL): string {
  if (username || password || search || hash) throw new Error('A multiaddr has no place for these')
  const isSecure = protocol === 'wss:'
  // A certificate is for the name.
  const host = hostname === 'localhost' && !isSecure ? '127.0.0.1' : hostname.replaceAll(/^\[|\]$/g, '')
  const [, path, peer = ''] = /^(.*?)(\/p2p\/.*)?$/.exec(pathname) ?? []
  const httpPath = path.length > 1 ? `/http-path/${encodeURIComponent(path.slice(1))}` : ''
  return `${hostPart(host)}/tcp/${port || (isSecure ? 443 : 80)}/${isSecure ? 'tls/ws' : 'ws'}${httpPath}${peer}`
}

function hostPart(host: string): string {
  return `/${isIPv4(host) ? 'ip4' : isIPv6(host) ? 'ip6' : 'dns'}/${host}`
}

/** An address of this node's own, which has no peer id. */
export function parseOwnAddress(text: string): string | undefined {
  const address = parseAddress(text)
  return address !== undefined && isSocketAddress(address) ? address : undefined
}

/** TLS is the job of a web server in front of the node. */
export function parseListenAddress(text: string): string | undefined {
  const address = parseOwnAddress(text)
  return address !== undefined && webAddressOf(address)?.isSecure ? undefined : address
}

export const addressExample =
  'such as 192.0.2.7:4747, /ip4/192.0.2.7/tcp/4747, ws://HOST:PORT or wss://HOST (only wss:// takes a path)'

export function requireAddress(text: string): string {
  const address = parseAddress(text)
  if (address !== undefined) return address
  throw failure('INVALID_INPUT', `${JSON.stringify(text.slice(0, 200))} is not an address, ${addressExample}.`)
}

/** Where a daemon would be reached if it listened on these, as far as that can be known before it does. */
export function expandListen(listen: readonly string[]): string[] {
  const interfaces = ownInterfaces()
  return listen
    .filter((address) => address.split('/')[4] !== '0')
    .flatMap((address) => {
      const [, family, host, ...rest] = address.split('/')
      if (host !== '0.0.0.0' && host !== '::') return address
      const own = interfaces.filter((one) => `ip${one.family.slice(3)}` === family && !one.scopeid)
      return own.map((one) => ['', family, one.address, ...rest].join('/'))
    })
}

export function loopbackLast(addresses: readonly string[]): string[] {
  return addresses.toSorted((a, b) => Number(isLoopback(a)) - Number(isLoopback(b)))
}

export function addressToBytes(address: string): Uint8Array {
  return multiaddr(address).bytes
}

export function addressesFromBytes(encoded: readonly Uint8Array[]): string[] {
  return encoded.flatMap((bytes) => {
    try {
      return parseAddress(multiaddr(bytes).toString()) ?? []
    } catch {
      // A later release may put kinds of address in a ticket that this one cannot dial.
      return []
    }
  })
}
