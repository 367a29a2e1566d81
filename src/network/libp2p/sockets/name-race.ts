import dns, { type LookupAddress } from 'node:dns'
import { raceSignal } from 'race-signal'
import { type Race, raceDials } from '../../peers/dialling.js'

const maxAddressesPerName = 8

/**
 * Races the IP addresses of a name. Left to Node, each but the last is abandoned after 250 ms, and a longer allowance
 * would make every dial wait that long for an address that swallows packets.
 */
export async function raceByName<T>(name: string, family: number, race: Omit<Race<T>, 'addresses'>): Promise<T> {
  const found = byTurns(await raceSignal(lookUp(name, family), race.signal))
  return raceDials({ ...race, addresses: found.slice(0, maxAddressesPerName).map(({ address }) => address) })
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
