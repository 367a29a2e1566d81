import { splitPeerId, withPeerId } from '../transport/transport.js'
import type { AddressBook } from './address-book.js'
import type { NeighbourSettings } from './neighbours.js'

/** Where this node may dial a member. With discovery off, that is only at those of `peers` that are known to be its. */
export function allowedAddresses(book: AddressBook, settings: NeighbourSettings, peerId: string): string[] {
  const known = book.addressesOf(peerId)
  const configured = settings.peers
    .filter((address) => (splitPeerId(address).peerId ?? peerId) === peerId)
    .map((address) => ({ address: withPeerId(splitPeerId(address).base, peerId), isNamed: address.endsWith(peerId) }))
    .filter(({ address, isNamed }) => isNamed || known.includes(address))
    .map(({ address }) => address)
  return [...new Set([...configured, ...(settings.discovery ? known : [])])]
}
