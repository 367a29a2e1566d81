import { circuitRelayServer, circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { type PeerId, serviceCapabilities } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import type { ServiceFactoryMap } from 'libp2p'
import { messageOf } from '../../model/errors.js'
import type { Log } from '../../model/runtime.js'
import type { Link } from '../link.js'
import type { Mesh } from '../mesh.js'
import { relaysToUse } from '../neighbours.js'
import { isRelayed, withPeerId, splitPeerId } from '../transport.js'

type TransportFactory = ReturnType<typeof circuitRelayTransport>

interface ReservationStore {
  addRelay(peer: PeerId, type: 'configured'): Promise<unknown>
}

const maxReservations = 1024

/**
 * libp2p's circuit relay, among members only. A node reserves a place on the relays that it is linked to, and adds
 * their addresses to its card; libp2p's own search for relays is left off, since it would talk to anyone.
 */
export class Relaying {
  readonly services: ServiceFactoryMap
  private reservationStore: ReservationStore | undefined
  /** The circuit address through each relay, once its reservation has been granted. */
  private readonly reservations = new Map<Link, string | undefined>()

  constructor(isRelay: boolean) {
    // Without this, a relay cuts every circuit at 128 KiB or two minutes.
    const reservations = { applyDefaultLimit: false, maxReservations }
    this.services = {
      // The transport asks for identify, but only its search uses it. The real one would cost 1.5 KB a connection,
      // and tell outsiders this node's addresses.
      identify: () => ({ [serviceCapabilities]: ['@libp2p/identify'] }),
      ...(isRelay && {
        relay: circuitRelayServer({ reservations, maxInboundHopStreams: 256, maxOutboundStopStreams: 256 }),
      }),
    }
  }

  readonly transport: TransportFactory = (components) => {
    const transport = circuitRelayTransport()(components)
    this.reservationStore = (transport as unknown as { reservationStore: ReservationStore }).reservationStore
    return transport
  }

  addresses(): string[] {
    return [...this.reservations.values()].filter((address) => address !== undefined).sort()
  }

  /** Reserves on any linked relay that has no reservation yet. Called whenever links or cards change. */
  review(mesh: Mesh, log: Log): void {
    for (const link of mesh.links.all()) {
      const { peerId, channel } = link
      const usable = mesh.book.isRelay(peerId) && !isRelayed(channel.address)
      if (!usable || this.reservations.has(link) || this.reservations.size >= relaysToUse) continue
      const relayAddress = channel.isDialler ? channel.address : mesh.book.addressesOf(peerId).at(0)
      if (relayAddress === undefined || isRelayed(relayAddress)) continue
      this.reservations.set(link, undefined)
      // The card keeps the address when the link drops: it will most likely be back, and cards cost every member bytes.
      void link.closed.then(() => this.reservations.delete(link))
      this.reservationStore?.addRelay(peerIdFromString(peerId), 'configured').then(
        () => {
          if (!link.isOpen) return
          this.reservations.set(link, `${withPeerId(splitPeerId(relayAddress).base, peerId)}/p2p-circuit`)
          mesh.publishCard()
        },
        (error: unknown) => log.warn({ peerId }, `the relay gave no reservation: ${messageOf(error)}`),
      )
    }
  }
}
