import { isIPv4, isIPv6 } from 'node:net'
import { multiaddr } from '@multiformats/multiaddr'
import { failure } from '../../model/errors.js'
import { ownInterfaces } from '../../network/transport/interfaces.js'
import { isLoopback } from '../../network/transport/transport.js'

export function splitHostPort(text: string): { host: string; port: number } | undefined {
  const [, bracketed, plain, port] = /^(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+)):(\d{1,5})$/.exec(text) ?? []
  return port === undefined || Number(port) > 65_535 ? undefined : { host: bracketed ?? plain, port: Number(port) }
}

/** A TCP multiaddr in its usual form, from a multiaddr or `host:port`. Undefined if it is neither. */
export function parseAddress(text: string): string | undefined {
  const { host, port } = splitHostPort(text.trim()) ?? {}
  const family = host === undefined || isIPv4(host) || host === 'localhost' ? 'ip4' : isIPv6(host) ? 'ip6' : 'dns'
  try {
    const written =
      host === undefined ? text.trim() : `/${family}/${host === 'localhost' ? '127.0.0.1' : host}/tcp/${port}`
    const address = multiaddr(written).toString()
    return /^\/(ip[46]|dns[46]?)\/[^/]+\/tcp\/\d+(\/p2p\/\w+(\/p2p-circuit(\/p2p\/\w+)?)?)?$/.test(address)
      ? address
      : undefined
  } catch {
    return undefined
  }
}

export const addressExample = 'such as 192.0.2.7:4747 or /ip4/192.0.2.7/tcp/4747'

export function requireAddress(text: string): string {
  const address = parseAddress(text)
  if (address !== undefined) return address
  throw failure('INVALID_INPUT', `${JSON.stringify(text.slice(0, 200))} is not an address, ${addressExample}.`)
}

/** Where a daemon would be reached if it listened on these, as far as that can be known before it does. */
export function expandListen(listen: readonly string[]): string[] {
  const interfaces = ownInterfaces()
  return listen
    .filter((address) => !address.endsWith('/tcp/0'))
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
