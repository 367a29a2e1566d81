import type { Connection, Libp2p } from '@libp2p/interface'
import { peerIdFromString } from '@libp2p/peer-id'
import { type Backoff, backoffMs } from '../../model/backoff.js'
import { messageOf } from '../../model/errors.js'
import { type Log, type Runtime, Timer } from '../../model/runtime.js'
import { withSignals } from '../../model/signal.js'
import type { Link } from '../link/link.js'
import type { Mesh } from '../mesh.js'
import { dialDeadlineMs } from '../peers/dialling.js'
import { relaysToUse } from '../peers/neighbours.js'
import { guarded } from '../transport/guarded.js'
import { isLoopback, isRelayed, protocols } from '../transport/transport.js'
import { isCircuit, reserve } from './circuits.js'

const maxAddressesPerRelay = 4
const retries: Backoff = { firstMs: 500, mostMs: 60_000 }
/**
 * A relay of the first release drops a reservation, unannounced, exactly two hours after one of its renewals. Twelve
 * of these periods are just over two hours, so the next renewal follows within seconds.
 */
export const renewEveryMs = 10 * 60_000 + 250

/**
 * A node reserves a place on the relays that it is linked to, and adds their addresses to its card. libp2p's own search
 * for relays is left off, since it would talk to anyone.
 */
export class Relaying {
  private readonly libp2p: Libp2p
  private readonly runtime: Runtime
  private readonly log: Log
  /** The circuit addresses through each relay, once its reservation has been granted. */
  private readonly reservations = new Map<Link, string[]>()
  /** The connection that each peer's latest lasting link came over. */
  private readonly carriers = new Map<string, Connection>()

  constructor(libp2p: Libp2p, runtime: Runtime, log: Log) {
    this.libp2p = libp2p
    this.runtime = runtime
    this.log = log
  }

  addresses(): string[] {
    return [...this.reservations.values()].flat().sort()
  }

  /**
   * libp2p sends circuits down the oldest connection to a peer. After a reboot or a change of address that one is
   * dead, and its circuits keep it from being closed as idle. A new link is the proof that it is of no more use.
   */
  dropReplacedConnection({ peerId, channel, sync }: Link): void {
    if (sync.terms.oneOff) return
    const carriesLink = ({ direction, streams }: Connection): boolean =>
      (direction === 'outbound') === channel.isDialler && streams.some(({ protocol }) => protocol === protocols.sync)
    const carrier = this.libp2p.getConnections(peerIdFromString(peerId)).findLast(carriesLink)
    const replaced = this.carriers.get(peerId)
    if (carrier === undefined || carrier === replaced) return
    this.carriers.set(peerId, carrier)
    carrier.addEventListener('close', () => this.carriers.get(peerId) === carrier && this.carriers.delete(peerId))
    if (replaced?.streams.some(isCircuit)) replaced.abort(new Error('A newer connection has taken its place'))
  }

  /** Reserves on any linked relay that has no reservation yet. Called whenever links or cards change. */
  review(mesh: Mesh): void {
    for (const link of mesh.linksToRelays()) {
      const usable = !isRelayed(link.channel.address)
      if (usable && !this.reservations.has(link) && this.reservations.size < relaysToUse)
        this.keepReservation(link, mesh)
    }
  }

  private keepReservation(link: Link, mesh: Mesh): void {
    const { log } = this
    const linkEnded = new AbortController()
    let failures = 0
    const ask = async (): Promise<void> => {
      try {
        const { lapses } = await this.reserveOver(link, linkEnded.signal)
        if (!link.isOpen) return
        failures = 0
        if (lapses) asking.restart(renewEveryMs)
      } catch (error) {
        if (!link.isOpen) return
        // The first refusal is no news: the relay may still be checking this node's grant.
        if (++failures === 2) log.warn({ peerId: link.peerId }, `the relay gave no reservation: ${messageOf(error)}`)
        asking.restart(backoffMs(retries, failures))
        return
      }
      this.reservations.set(link, circuitsThrough(link, mesh))
      mesh.publishCard()
    }
    const leave = (): void => {
      asking.stop()
      linkEnded.abort()
      // No card is signed for this: the link will most likely be back, and cards cost every member bytes.
      this.reservations.delete(link)
      this.review(mesh)
    }
    const asking = new Timer(this.runtime, guarded(log, "publishing a relay's address", ask))
    this.reservations.set(link, [])
    asking.restart(0)
    void link.closed.then(guarded(log, 'choosing relays', leave))
  }

  private reserveOver({ peerId }: Link, linkEnded: AbortSignal): ReturnType<typeof reserve> {
    return withSignals([linkEnded, AbortSignal.timeout(dialDeadlineMs)], (signal) => {
      const connection = this.carriers.get(peerId) ?? this.libp2p.getConnections(peerIdFromString(peerId)).at(-1)
      if (connection === undefined) throw new Error('the connection is closed')
      return reserve(connection, signal)
    })
  }
}

/** The address by which this node reaches the relay may be of no use from another network, so its others go along. */
function circuitsThrough({ peerId, channel }: Link, { book }: Mesh): string[] {
  const direct = book.addressesOf(peerId).filter((address) => !isRelayed(address))
  const known = [...new Set(channel.isDialler ? [channel.address, ...direct] : direct)]
  const remote = known.filter((address) => !isLoopback(address))
  return (remote.length > 0 ? remote : known).slice(0, maxAddressesPerRelay).map((address) => `${address}/p2p-circuit`)
}
