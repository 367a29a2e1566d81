import { failure } from '../../model/errors.js'
import { limits } from '../../model/limits.js'
import { isRelayed, splitPeerId } from '../../network/transport/transport.js'
import { addressToBytes, loopbackLast, requireAddress } from './addresses.js'

/** The addresses that a ticket names: those asked for, or else the node's own that a stranger can dial. */
export function ticketAddresses(asked: readonly string[] | undefined, own: readonly string[]): Uint8Array[] {
  const given = asked?.map((address) => splitPeerId(requireAddress(address)).base) ?? []
  const reachable = given.length > 0 ? given : loopbackLast(own.filter((address) => !isRelayed(address)))
  if (reachable.length === 0) {
    const wayOut = 'Start it with one, or pass --address.'
    throw failure('INVALID_SETTING', `This node listens on no known address, so nobody could join it. ${wayOut}`)
  }
  return reachable.slice(0, limits.maxAddressesPerMember).map(addressToBytes)
}
