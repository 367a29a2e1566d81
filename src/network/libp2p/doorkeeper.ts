import type { Connection, MultiaddrConnection } from '@libp2p/interface'
import { limits } from '../../model/limits.js'
import type { Cancel, Runtime } from '../../model/runtime.js'

const authenticateWithinMs = 60_000

/**
 * Bounds the inbound connections that have not shown themselves to be a member's. Turning newcomers away at a limit
 * would let idle sockets lock members out, so it is the oldest stranger of the most crowded host that goes.
 */
export class Doorkeeper {
  private readonly runtime: Runtime
  /** By the remote host and port, oldest first. */
  private readonly strangers = new Map<string, { socket: MultiaddrConnection; host: string; cancel: Cancel }>()

  constructor(runtime: Runtime) {
    this.runtime = runtime
  }

  arrived(socket: MultiaddrConnection): void {
    const endpoint = endpointOf(socket)
    // A circuit has been let through by a relay that is itself a member.
    if (endpoint === undefined) return
    this.forget(endpoint)
    const cancel = this.runtime.after(authenticateWithinMs, () => this.evict(endpoint))
    this.strangers.set(endpoint, { socket, host: endpoint.slice(0, endpoint.indexOf('/tcp/')), cancel })
    socket.addEventListener('close', () => this.strangers.get(endpoint)?.socket === socket && this.forget(endpoint))
    if (this.strangers.size <= limits.maxPendingHandshakes) return

    const crowd = new Map<string, string[]>()
    for (const [at, { host }] of this.strangers) crowd.set(host, [...(crowd.get(host) ?? []), at])
    this.evict([...crowd.values()].reduce((most, next) => (next.length > most.length ? next : most))[0])
  }

  trust(connection: Connection): void {
    this.forget(endpointOf(connection) ?? '')
  }

  close(): void {
    for (const endpoint of this.strangers.keys()) this.evict(endpoint)
  }

  private evict(endpoint: string): void {
    const socket = this.strangers.get(endpoint)?.socket
    this.forget(endpoint)
    socket?.abort(new Error('The connection did not authenticate'))
  }

  private forget(endpoint: string): void {
    this.strangers.get(endpoint)?.cancel()
    this.strangers.delete(endpoint)
  }
}

function endpointOf({ remoteAddr }: Connection | MultiaddrConnection): string | undefined {
  const address = remoteAddr.toString()
  return address.includes('/p2p-circuit') ? undefined : address.split('/p2p/')[0]
}
