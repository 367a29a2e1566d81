import { createHmac } from 'node:crypto'
import { type Libp2p, type PeerInfo, start, stop } from '@libp2p/interface'
import { defaultLogger } from '@libp2p/logger'
import { mdns, type MulticastDNSComponents } from '@libp2p/mdns'
import { isLoopback, isRelayed, splitPeerId } from '../transport.js'

const queryEveryMs = 10_000

/**
 * Finds this cluster's nodes on the LAN by mDNS. The service name is derived from the cluster's secret, so clusters
 * that share a network do not dial each other. Returns a function that stops the search.
 */
export async function searchLan(
  libp2p: Libp2p,
  secret: Uint8Array,
  onFound: (peerId: string, addresses: string[]) => void,
): Promise<() => Promise<void>> {
  const tag = createHmac('sha256', secret).update('peelsync/mdns').digest('hex').slice(0, 12)
  const addressManager = { getAddresses: () => libp2p.getMultiaddrs().filter((address) => isOnLan(address.toString())) }
  const components = { addressManager, logger: defaultLogger() } as MulticastDNSComponents
  const discovery = mdns({ serviceTag: `_ps${tag}._udp.local`, interval: queryEveryMs })(components)
  // libp2p's own `peer:discovery` fires once for a peer, and would miss one that returns on another port.
  discovery.addEventListener('peer', ({ detail }: CustomEvent<PeerInfo>) => {
    const addresses = detail.multiaddrs.map((address) => splitPeerId(address.toString()).base).filter(isOnLan)
    if (addresses.length > 0) onFound(detail.id.toString(), addresses)
  })
  await start(discovery)
  return () => stop(discovery)
}

function isOnLan(address: string): boolean {
  return address.startsWith('/ip') && !isLoopback(address) && !isRelayed(address)
}
