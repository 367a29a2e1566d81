import { multiaddr } from '@multiformats/multiaddr'
import { firstHopOf, isSocketAddress } from '../transport/web-address.js'

/** Far above any real address. A relay's addresses go into its clients' cards, which must stay small enough to sign. */
const maxAddressLength = 1024
/** `unix` is a path on this machine, and `dnsaddr` lets a TXT record name any address, a path too. */
const forbiddenProtocols = new Set(['unix', 'dnsaddr'])

/** Whether an address that a peer has named is well formed and on a network, whatever the transport. */
export function isNetworkAddress(address: string): boolean {
  if (address.length > maxAddressLength) return false
  try {
    const components = multiaddr(address).getComponents()
    return components.some(({ name }) => name !== 'p2p') && !components.some(({ name }) => forbiddenProtocols.has(name))
  } catch {
    return false
  }
}

/** What a node's own host can dial: TCP or a WebSocket, directly or through one relay. */
export function isOwnHostAddress(address: string): boolean {
  const first = firstHopOf(address)
  return isSocketAddress(first) && !/\/tcp\/0/.test(first)
}
