import type { Connection, MultiaddrConnection } from '@libp2p/interface'
import { limits } from '../../model/limits.js'
import { type Runtime, Timer } from '../../model/runtime.js'
import { isCircuit } from './circuits.js'
import { Lobby } from './sockets/lobby.js'

export const checkEveryMs = 60_000
/** Longer than a channel takes to flush, so that the goodbye with the revocation gets out. */
export const farewellMs = 3_000
/** Room for a dial that races all of a card's addresses, beside a member's links. */
export const maxConnectionsPerPeer = 2 * limits.maxAddressesPerMember

interface Visit {
  readonly socket: EventTarget & Pick<MultiaddrConnection, 'timeline' | 'abort'>
  readonly check: Timer
  /** Set once Noise has proven the peer id. */
  connection: Connection | undefined
  knowsSecret: boolean
}

/**
 * Bounds every connection in number and in time. An inbound one waits in the lobby until its peer id is a member's, and
 * any one is closed unless it is in use by a member. The cluster's secret alone counts for nothing: the revoked know it.
 */
export class Doorkeeper {
  private readonly runtime: Runtime
  private readonly isMember: (peerId: string) => boolean
  private readonly lobby = new Lobby<Visit>(limits.maxPendingHandshakes)
  private readonly visits = new Set<Visit>()
  /** The timeline is the one thing that a socket shares with its connection. Circuits can share an address. */
  private readonly byTimeline = new Map<object, Visit>()
  /** Oldest first. */
  private readonly byPeer = new Map<string, Set<Visit>>()

  constructor(runtime: Runtime, isMember: (peerId: string) => boolean) {
    this.runtime = runtime
    this.isMember = isMember
  }

  /** An inbound socket or circuit, of which nothing is known yet. */
  arrived(socket: MultiaddrConnection): void {
    const ousted = this.lobby.enter(this.watch(socket), hostOf(socket))
    if (ousted !== undefined) this.evict(ousted)
  }

  /** A connection in either direction has finished its handshake. */
  opened(connection: Connection): void {
    if (connection.status !== 'open') return
    const peerId = connection.remotePeer.toString()
    const visit = this.byTimeline.get(connection.timeline) ?? this.watch(connection)
    const ofPeer = this.byPeer.get(peerId) ?? new Set()
    visit.connection = connection
    this.byPeer.set(peerId, ofPeer.add(visit))
    if (this.isMember(peerId)) {
      this.lobby.leave(visit)
      visit.check.restart(checkEveryMs)
    }
    if (ofPeer.size > maxConnectionsPerPeer) this.evict([...ofPeer].find((one) => !this.isInUse(one)) ?? visit)
  }

  trust(connection: Connection): void {
    const visit = this.byTimeline.get(connection.timeline)
    if (visit !== undefined) visit.knowsSecret = true
  }

  /** A peer has been admitted or revoked. */
  regranted(peerId: string): void {
    for (const visit of this.byPeer.get(peerId) ?? []) {
      if (this.isMember(peerId)) {
        this.lobby.leave(visit)
      } else {
        visit.check.within(farewellMs)
        for (const circuit of visit.connection?.streams.filter(isCircuit) ?? [])
          circuit.abort(new Error('The member has been revoked'))
      }
    }
  }

  /** Drops every connection but those of members, which deserve an orderly end. */
  close(): void {
    for (const visit of this.visits) {
      if (this.isFromMember(visit)) this.forget(visit)
      else this.evict(visit)
    }
  }

  private watch(socket: Visit['socket']): Visit {
    const check = new Timer(this.runtime, () => (this.isInUse(visit) ? check.restart(checkEveryMs) : this.evict(visit)))
    const visit: Visit = { socket, check, connection: undefined, knowsSecret: false }
    check.restart(checkEveryMs)
    this.visits.add(visit)
    this.byTimeline.set(socket.timeline, visit)
    socket.addEventListener('close', () => this.forget(visit))
    return visit
  }

  private isFromMember({ connection }: Visit): boolean {
    return connection !== undefined && this.isMember(connection.remotePeer.toString())
  }

  /** Circuits need no link to the relay, and so no secret. The relay of one that this node dialled need be no member. */
  private isInUse(visit: Visit): boolean {
    const streams = visit.connection?.streams ?? []
    if (this.isFromMember(visit)) return streams.some((stream) => visit.knowsSecret || isCircuit(stream))
    return (
      visit.connection?.direction === 'outbound' &&
      streams.some((one) => isCircuit(one) && one.direction === 'outbound')
    )
  }

  private evict(visit: Visit): void {
    this.forget(visit)
    const socket = visit.connection ?? visit.socket
    socket.abort(new Error('The connection is of no use to a member'))
  }

  private forget(visit: Visit): void {
    if (!this.visits.delete(visit)) return
    visit.check.stop()
    this.lobby.leave(visit)
    this.byTimeline.delete(visit.socket.timeline)
    const peerId = visit.connection?.remotePeer.toString() ?? ''
    const ofPeer = this.byPeer.get(peerId)
    if (ofPeer?.delete(visit) && ofPeer.size === 0) this.byPeer.delete(peerId)
  }
}

/** A circuit counts against the host of its relay. */
function hostOf({ remoteAddr }: MultiaddrConnection): string {
  return remoteAddr.toString().split('/tcp/')[0]
}
