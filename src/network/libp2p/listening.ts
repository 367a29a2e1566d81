import type { Libp2p } from '@libp2p/interface'
import type { TransportManager } from '@libp2p/interface-internal'
import { isRelayed, splitPeerId } from '../transport.js'

/**
 * Where a node's sockets listen, without its peer id. `getMultiaddrs` leaves out every public address until AutoNAT
 * has confirmed it, which never happens here.
 */
export function listeningAddresses(libp2p: Libp2p): string[] {
  const { transportManager } = (libp2p as unknown as { components: { transportManager: TransportManager } }).components
  return transportManager
    .getAddrs()
    .map((address) => splitPeerId(address.toString()).base)
    .filter((address) => !isRelayed(address))
}
