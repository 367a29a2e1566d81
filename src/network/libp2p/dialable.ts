import { multiaddr } from '@multiformats/multiaddr'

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

/** What a node's own host can dial: TCP, directly or through one relay. */
export function isTcpAddress(address: string): boolean {
  return /^\/(ip[46]|dns[46]?)\/[^/]+\/tcp\/[1-9]\d*(\/p2p\/\w+(\/p2p-circuit)?)?(\/p2p\/\w+)?$/.test(address)
}
