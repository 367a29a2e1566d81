/** What a WebSocket multiaddr says. */
export interface WebAddress {
  readonly host: string
  /** 0 is either. */
  readonly family: number
  readonly port: number
  readonly isSecure: boolean
  readonly path: string
}

/**
 * Members choose addresses, and these parts go into an HTTP request. So the characters are few, and only TLS takes a
 * path: without a certificate to check, a member could have any URL on a peer's own network fetched.
 * A path that starts with "p2p" would read as a peer id or a circuit.
 */
const form =
  /^\/(?:ip|dns)([46]?)\/([\w.:-]{1,253})\/tcp\/(\d+)\/(?:ws|(wss|tls\/ws)(?:\/http-path\/(?!p2p)((?:[\w.~-]|%2F){1,128}))?)$/

/** Takes an address without a peer id. Undefined if it is of another kind. */
export function webAddressOf(address: string): WebAddress | undefined {
  const [, family, host, port, tls, path = ''] = form.exec(address) ?? []
  if (host === undefined || (host.includes(':') && !address.startsWith('/ip6/'))) return undefined
  const isSecure = tls !== undefined
  return { host, family: Number(family), port: Number(port), isSecure, path: `/${decodeURIComponent(path)}` }
}

export function isWebAddress(address: string): boolean {
  return webAddressOf(address) !== undefined
}

/** Whether this is TCP or a WebSocket, with no peer id. */
export function isSocketAddress(address: string): boolean {
  return /^\/(ip[46]|dns[46]?)\/[^/]+\/tcp\/\d+$/.test(address) || isWebAddress(address)
}

/** The address of the first socket on the way: without the peer id, and without a circuit that goes on from there. */
export function firstHopOf(address: string): string {
  return address.replace(/(?<=\/tcp\/.+?)\/p2p\/\w+(\/p2p-circuit(\/p2p\/\w+)?)?$/, '')
}

export function hostAndPort({ host, port }: Pick<WebAddress, 'host' | 'port'>): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`
}
