import { isIP } from 'node:net'
import type { Connection } from '@libp2p/interface'
import { multiaddr } from '@multiformats/multiaddr'
import type { Runtime } from '../../model/runtime.js'
import type { Host } from './libp2p-transport.js'
import { raceByName } from './sockets/name-race.js'

/** Dials an address, racing those of a DNS name. A WebSocket keeps its name, which TLS and proxies need. */
export async function dialByName(
  host: Pick<Host, 'dial' | 'release'>,
  runtime: Runtime,
  address: string,
  signal: AbortSignal,
): Promise<Connection> {
  const [, family, name, port] = /^\/dns([46]?)\/([^/]+)\/tcp\/(\d+)$/.exec(address) ?? []
  if (name === undefined) return host.dial(multiaddr(address), signal)
  return raceByName(name, Number(family), {
    runtime,
    dial: async (ip, stop) => host.dial(multiaddr(`/ip${isIP(ip)}/${ip}/tcp/${port}`), stop),
    discard: (loser) => host.release(loser),
    signal,
  })
}
