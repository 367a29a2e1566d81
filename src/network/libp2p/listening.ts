import type { Libp2p, Listener } from '@libp2p/interface'
import type { TransportManager } from '@libp2p/interface-internal'
import { tcp } from '@libp2p/tcp'
import { messageOf } from '../../model/errors.js'
import type { Log } from '../../model/runtime.js'
import { isRelayed, splitPeerId } from '../transport/transport.js'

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

export function tcpTransport(log: Log): ReturnType<typeof tcp> {
  return (components) => {
    // Links have their own deadlines, on progress.
    const transport = tcp({ inboundSocketInactivityTimeout: 0, outboundSocketInactivityTimeout: 0 })(components)
    const createListener = transport.createListener.bind(transport)
    transport.createListener = (options) => keepingAddresses(createListener(options), log)
    return transport
  }
}

/** The system can refuse to list its interfaces, and libp2p asks from timers of its own. The last answer then stands. */
export function keepingAddresses(listener: Listener, log: Log): Listener {
  const ask = listener.getAddrs.bind(listener)
  let known: ReturnType<typeof ask> = []
  let isFailing = false
  listener.getAddrs = () => {
    try {
      known = ask()
      isFailing = false
    } catch (error) {
      if (!isFailing)
        log.warn({}, `cannot list this machine's addresses; "announce" can name them: ${messageOf(error)}`)
      isFailing = true
    }
    return known
  }
  return listener
}
