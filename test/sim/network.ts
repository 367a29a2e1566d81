import { raceSignal } from 'race-signal'
import { failure } from '../../src/model/errors.js'
import { type Runtime, sleep } from '../../src/model/runtime.js'
import { Signal } from '../../src/model/signal.js'
import { type PeerChannel, type Protocol, splitPeerId, type Transport } from '../../src/network/transport/transport.js'
import type { Chance } from './chance.js'
import { SimChannel } from './channel.js'
import type { Timeline } from './timeline.js'

/** A machine's line to the network. A path's delay is that of both its lines, and its speed that of the slower. */
export interface Line {
  readonly delayMs: number
  readonly bytesPerSecond: number
}

/** A machine. It outlives the processes that run on it. */
export class Host {
  readonly name: string
  address = ''
  line: Line
  /** Behind a firewall that swallows every dial. */
  isUndialable = false
  onlyDials = false
  lacksCapabilities = false
  /** Only hosts on one side of a partition reach each other. */
  side = 0
  endpoint: Endpoint | undefined
  /** With the overhead of each send. */
  sentBytes = 0
  receivedBytes = 0
  dials = 0
  uplinkFreeAtMs = 0
  downlinkFreeAtMs = 0

  constructor(name: string, line: Line) {
    this.name = name
    this.line = line
  }

  get addresses(): string[] {
    return this.onlyDials ? [] : [this.address]
  }
}

/** TCP, Noise, and agreeing on the protocol. */
const roundTripsToConnect = 3

export class Network {
  readonly timeline: Timeline
  readonly sent = new Signal<{ from: Endpoint; to: Endpoint; frame: Uint8Array }>()
  /** Channels that a partition holds up. As with TCP, they go on where they were once it ends. */
  readonly waiting = new Set<SimChannel>()
  readonly hostAt = new Map<string, Host>()
  private readonly chance: Chance
  private addressesGiven = 0

  constructor(timeline: Timeline, chance: Chance) {
    this.timeline = timeline
    this.chance = chance
  }

  /** Gives the host an address that none has had. Nothing answers at its old one. */
  place(host: Host): void {
    this.hostAt.delete(host.address)
    host.address = `/dns4/host-${this.addressesGiven++}.invalid/tcp/4747`
    this.hostAt.set(host.address, host)
  }

  /** Cuts these hosts off from the rest, and ends any earlier partition. */
  partition(island: readonly Host[]): void {
    for (const host of this.hostAt.values()) host.side = island.includes(host) ? 1 : 0
    const channels = [...this.waiting]
    this.waiting.clear()
    for (const channel of channels) channel.resume()
  }

  heal(): void {
    this.partition([])
  }

  isBlocked(a: Host, b: Host): boolean {
    return a.side !== b.side
  }

  delayMs(a: Host, b: Host): number {
    return (a.line.delayMs + b.line.delayMs) * (0.8 + 0.4 * this.chance.next())
  }

  /** Books both lines for one send, behind what they carry already. Returns when it will have passed. */
  occupy(from: Host, to: Host, bytes: number): number {
    const { nowMs } = this.timeline
    from.sentBytes += bytes
    to.receivedBytes += bytes
    from.uplinkFreeAtMs = Math.max(nowMs, from.uplinkFreeAtMs) + (1000 * bytes) / from.line.bytesPerSecond
    to.downlinkFreeAtMs = Math.max(nowMs, to.downlinkFreeAtMs) + (1000 * bytes) / to.line.bytesPerSecond
    return Math.max(from.uplinkFreeAtMs, to.downlinkFreeAtMs)
  }
}

/** One process's transport. */
export class Endpoint implements Transport {
  readonly host: Host
  readonly peerId: string
  readonly channels = new Set<SimChannel>()
  isGone = false
  /** Counts down with every frame sent or read. The frame that brings it to zero is lost, with all after it. */
  fuse: { frames: number; blow(): void } | undefined
  private readonly network: Network
  private readonly runtime: Runtime
  handler: ((protocol: Protocol, channel: PeerChannel) => void) | undefined

  constructor(network: Network, host: Host, peerId: string, runtime: Runtime) {
    this.network = network
    this.host = host
    this.peerId = peerId
    this.runtime = runtime
    host.endpoint = this
  }

  addresses(): string[] {
    return this.host.addresses
  }

  accept(handler: (protocol: Protocol, channel: PeerChannel) => void): void {
    this.handler = handler
  }

  async dial(address: string, protocol: Protocol, signal: AbortSignal): Promise<PeerChannel> {
    const { network, host } = this
    const { base, peerId } = splitPeerId(address)
    const target = network.hostAt.get(base)
    host.dials++
    await raceSignal(sleep(this.runtime, 2 * roundTripsToConnect * network.delayMs(host, target ?? host)), signal)
    if (target === undefined || target.isUndialable) return raceSignal(new Promise<never>(() => {}), signal)
    // TCP repeats its opening packet, ever more slowly.
    for (let waitMs = 1_000; network.isBlocked(host, target); waitMs *= 2)
      await raceSignal(sleep(this.runtime, waitMs), signal)
    const remote = target.endpoint
    if (remote?.handler === undefined || remote === this || remote.peerId !== (peerId ?? remote.peerId)) {
      throw failure('UNREACHABLE', `Cannot reach ${address}: the connection was refused.`)
    }
    const near = new SimChannel(network, this, { peerId: remote.peerId, address: base }, true)
    const far = new SimChannel(network, remote, { peerId: this.peerId, address: host.address }, false)
    near.other = far
    far.other = near
    remote.handler(protocol, far)
    return near
  }

  survivesFrame(): boolean {
    if (this.fuse !== undefined && --this.fuse.frames === 0) this.fuse.blow()
    return !this.isGone
  }

  /** The system resets the connections of a killed process. A machine that loses power tells nobody. */
  vanish(how: 'killed' | 'power cut'): void {
    this.isGone = true
    this.host.endpoint = undefined
    for (const channel of this.channels) channel.end(how === 'killed' ? 'reset' : 'unannounced')
  }
}
