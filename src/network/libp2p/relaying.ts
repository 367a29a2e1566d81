import { setTimeout as delay } from 'node:timers/promises'
import { circuitRelayServer, circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { type Connection, type PeerId, serviceCapabilities } from '@libp2p/interface'
import type { ConnectionManager } from '@libp2p/interface-internal'
import { peerIdFromString } from '@libp2p/peer-id'
import type { ServiceFactoryMap } from 'libp2p'
import { messageOf } from '../../model/errors.js'
import type { Log } from '../../model/runtime.js'
import { abortable, Signal } from '../../model/signal.js'
import { dialDeadlineMs } from '../dialling.js'
import type { Link } from '../link.js'
import type { Mesh } from '../mesh.js'
import { relaysToUse } from '../neighbours.js'
import { isLoopback, isRelayed, protocols } from '../transport.js'

type TransportFactory = ReturnType<typeof circuitRelayTransport>

interface ReservationStore extends EventTarget {
  addRelay(peer: PeerId, type: 'configured'): Promise<unknown>
  hasReservation(peer: PeerId): boolean
}

const maxReservations = 1024
const maxAddressesPerRelay = 4
const firstRetryMs = 250
const maxRetryMs = 60_000

/**
 * libp2p's circuit relay, among members only. A node reserves a place on the relays that it is linked to, and adds
 * their addresses to its card; libp2p's own search for relays is left off, since it would talk to anyone.
 */
export class Relaying {
  readonly services: ServiceFactoryMap
  private parts: { store: ReservationStore; connections: ConnectionManager } | undefined
  /** The circuit addresses through each relay, once its reservation has been granted. */
  private readonly reservations = new Map<Link, string[]>()
  private readonly reservationLost = new Signal()
  /** The connection that each peer's latest lasting link came over. */
  private readonly carriers = new Map<string, Connection>()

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
    const transport = circuitRelayTransport({
      reservationCompletionTimeout: dialDeadlineMs,
      // A reservation that succeeds drops those that wait behind it, so none may wait.
      reservationConcurrency: maxReservations,
    })(components)
    const store = (transport as unknown as { reservationStore: ReservationStore }).reservationStore
    store.addEventListener('relay:removed', () => this.reservationLost.emit())
    this.parts = { store, connections: components.connectionManager }
    return transport
  }

  addresses(): string[] {
    return [...this.reservations.values()].flat().sort()
  }

  /**
   * libp2p sends circuits down the oldest connection to a peer. After a reboot or a change of address that one is
   * dead, and its circuits keep it from being closed as idle. A new link is the proof that it is of no more use.
   */
  dropReplacedConnection({ peerId, channel, session }: Link): void {
    if (session.terms.oneOff) return
    const carriesLink = ({ direction, streams }: Connection): boolean =>
      (direction === 'outbound') === channel.isDialler && streams.some(({ protocol }) => protocol === protocols.sync)
    const carrier = this.parts?.connections.getConnections(peerIdFromString(peerId)).findLast(carriesLink)
    const replaced = this.carriers.get(peerId)
    if (carrier === undefined || carrier === replaced) return
    this.carriers.set(peerId, carrier)
    carrier.addEventListener('close', () => this.carriers.get(peerId) === carrier && this.carriers.delete(peerId))
    if (replaced?.streams.some(({ protocol }) => protocol.startsWith('/libp2p/circuit/')))
      replaced.abort(new Error('A newer connection has taken its place'))
  }

  /** Reserves on any linked relay that has no reservation yet. Called whenever links or cards change. */
  review(mesh: Mesh, log: Log): void {
    for (const link of mesh.links.all()) {
      const usable = mesh.book.isRelay(link.peerId) && !isRelayed(link.channel.address)
      if (!usable || this.reservations.has(link) || this.reservations.size >= relaysToUse) continue
      this.reservations.set(link, [])
      const linkEnded = new AbortController()
      void this.keepReservation(link, mesh, log, linkEnded.signal)
      void link.closed.then(() => {
        linkEnded.abort()
        // No card is signed for this: the link will most likely be back, and cards cost every member bytes.
        this.reservations.delete(link)
        this.review(mesh, log)
      })
    }
  }

  /** A reservation can be refused while the relay is still checking this node's grant, or go with another connection. */
  private async keepReservation(link: Link, mesh: Mesh, log: Log, linkEnded: AbortSignal): Promise<void> {
    const { peerId } = link
    const relay = peerIdFromString(peerId)
    for (let failures = 0; link.isOpen && this.parts !== undefined;) {
      const { store } = this.parts
      try {
        await abortable(store.addRelay(relay, 'configured'), linkEnded)
        if (!link.isOpen) return
        failures = 0
        this.reservations.set(link, circuitsThrough(link, mesh))
        mesh.publishCard()
        while (store.hasReservation(relay)) await this.reservationLost.next(linkEnded)
      } catch (error) {
        if (link.isOpen && ++failures === 2) log.warn({ peerId }, `the relay gave no reservation: ${messageOf(error)}`)
      }
      const retryMs = Math.min(firstRetryMs * 2 ** failures, maxRetryMs)
      await delay(retryMs, undefined, { signal: linkEnded }).catch(() => {})
    }
  }
}

/** The address by which this node reaches the relay may be of no use from another network, so its others go along. */
function circuitsThrough({ peerId, channel }: Link, { book }: Mesh): string[] {
  const direct = book.addressesOf(peerId).filter((address) => !isRelayed(address))
  const known = [...new Set(channel.isDialler ? [channel.address, ...direct] : direct)]
  const remote = known.filter((address) => !isLoopback(address))
  return (remote.length > 0 ? remote : known).slice(0, maxAddressesPerRelay).map((address) => `${address}/p2p-circuit`)
}
