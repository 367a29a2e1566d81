import dns, { type LookupAddress } from 'node:dns'
import type { Connection } from '@libp2p/interface'
import { multiaddr } from '@multiformats/multiaddr'
import { raceSignal } from 'race-signal'
import type { Runtime } from '../../model/runtime.js'
import { raceDials } from '../peers/dialling.js'
import type { Host } from './libp2p-transport.js'

const maxAddressesPerName = 8

/**
 * Dials an address, racing those of a DNS name. Left to Node, each but the last is abandoned after 250 ms, and a longer
 * allowance would make every dial wait that long for an address that swallows packets.
 */
export async function dialByName(
  host: Pick<Host, 'dial' | 'release'>,
  runtime: Runtime,
  address: string,
  signal: AbortSignal,
): Promise<Connection> {
  const [, family, name, port] = /^\/dns([46]?)\/([^/]+)\/tcp\/(\d+)$/.exec(address) ?? []
  if (name === undefined) return host.dial(multiaddr(address), signal)
  const found = await raceSignal(lookUp(name, Number(family)), signal)
  return raceDials({
    runtime,
    addresses: byTurns(found)
      .slice(0, maxAddressesPerName)
      .map((one) => `/ip${one.family}/${one.address}/tcp/${port}`),
    dial: async (resolved, stop) => host.dial(multiaddr(resolved), stop),
    discard: (loser) => host.release(loser),
    signal,
  })
}

/** As `net.connect` would, so that the hosts file counts. Family 0 is either. */
function lookUp(name: string, family: number): Promise<LookupAddress[]> {
  const hints = family === 0 && process.platform !== 'win32' ? dns.ADDRCONFIG : 0
  return new Promise((resolve, reject) => {
    dns.lookup(name, { all: true, family, hints }, (error, found) => (error ? reject(error) : resolve(found)))
  })
}

/** The families take turns, so that one that does not work here cannot use up the list. */
function byTurns(found: readonly LookupAddress[]): LookupAddress[] {
  const turnOf = (one: LookupAddress): number => found.filter(({ family }) => family === one.family).indexOf(one)
  return found.toSorted((a, b) => turnOf(a) - turnOf(b))
}
