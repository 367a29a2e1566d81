import { JoinRefusal } from '../membership/founder.js'
import { peerIdOf } from '../membership/keys.js'
import type { Membership } from '../membership/membership.js'
import { takersOf } from '../membership/takers.js'
import type { Ticket } from '../membership/ticket.js'
import { sameBytes } from '../model/bytes.js'
import { failure, messageOf } from '../model/errors.js'
import { limits } from '../model/limits.js'
import type { Cancel, Log, Runtime } from '../model/runtime.js'
import { withSignals } from '../model/signal.js'
import { hasWritten } from '../store/commit/writer.js'
import type { Store } from '../store/store.js'
import type { Replicator } from '../sync/replicator.js'
import { Reason } from './link/goodbye.js'
import { answerJoin, askToJoin, refusalError } from './link/joining.js'
import { Links } from './link/links.js'
import { Courier } from './on-demand/courier.js'
import type { SyncNetwork, SyncRequest } from './on-demand/sync-links.js'
import { SyncNow, type SyncOutcome } from './on-demand/sync-now.js'
import { AddressBook } from './peers/address-book.js'
import { allowedAddresses } from './peers/dial-plan.js'
import { dialAny } from './peers/dialling.js'
import { Neighbours, type NeighbourSettings } from './peers/neighbours.js'
import { type Transport, withPeerId } from './transport/transport.js'

export interface MeshSettings extends NeighbourSettings {
  /** None means all. */
  readonly subscribe: readonly string[]
  readonly relay: boolean
  /** Bytes a second. Zero is no limit. */
  readonly downloadLimit: number
}

export interface MeshOptions {
  readonly settings: MeshSettings
  readonly transport: Transport
  readonly membership: Membership
  readonly replicator: Replicator
  readonly store: Store
  readonly runtime: Runtime
  readonly log: Log
}

export interface JoinOptions {
  readonly signal?: AbortSignal | undefined
  /** Runs the part during which no write may be made, since the node's role is not known yet. */
  readonly holdWrites?: ((redeem: () => Promise<void>) => Promise<void>) | undefined
}

/** A restored node meets one newer card of its own. Meeting more means that someone else keeps signing them. */
const maxCardContests = 3

/** A node's place in the cluster, over any transport: its links, whom it dials, and what it tells of itself. */
export class Mesh {
  readonly links: Links
  readonly book: AddressBook
  readonly neighbours: Neighbours
  private readonly options: MeshOptions
  private readonly syncNetwork: SyncNetwork
  private readonly courier: Courier
  private readonly closing = new AbortController()
  private stopListening: Cancel | undefined
  private cardContests = 0

  constructor(options: MeshOptions) {
    const { settings, membership, replicator, store, transport, runtime, log } = options
    const { subscribe: subscriptions, downloadLimit: downloadBytesPerSecond } = settings
    const links = new Links({ membership, replicator, runtime, log, subscriptions, downloadBytesPerSecond })
    const book = new AddressBook(membership, store.meta, subscriptions, transport)
    const { heartbeatMs } = replicator.tuning
    this.options = options
    this.links = links
    this.book = book
    this.neighbours = new Neighbours({ settings, transport, links, book, membership, runtime, log })
    this.syncNetwork = { settings, transport, links, book, membership, runtime, heartbeatMs }
    this.courier = new Courier({
      deliveries: store.deliveries,
      runtime,
      attempt: (marks, signal) => {
        const collection = marks.size === 1 ? [...marks.keys()][0] : undefined
        return new SyncNow(this.syncNetwork, store, { collection, signal }, new Map(marks)).deliver()
      },
    })
    this.links.opened.listen(({ sync }) => sync.terms.oneOff || this.courier.trySoon())
    transport.accept((protocol, channel) => {
      // `open` reports its own failures.
      if (protocol === 'sync') this.links.open(channel).catch(() => {})
      else void answerJoin(channel, { membership, store, runtime, log })
    })
  }

  /** Whether another node has been signing cards under this identity. */
  get hasTwin(): boolean {
    return this.cardContests >= maxCardContests
  }

  /** Tells the cluster where this node is, and keeps links. A node that only syncs once never calls this. */
  start(): void {
    const { membership } = this.options
    this.stopListening ??= membership.roster.changed.listen(({ notices, from }) => {
      const ours = notices.filter((notice) => notice.peerId === membership.peerId)
      if (ours.some((notice) => notice.kind === 'grant')) this.publishCard()
      else if (ours.length > 0 && from !== undefined && !this.hasTwin && this.publishCard()) this.cardContests++
    })
    this.publishCard()
    this.links.admit()
    this.neighbours.start()
  }

  async pause(): Promise<void> {
    this.neighbours.stop()
    await this.links.refuse(Reason.paused)
  }

  async close(): Promise<void> {
    this.closing.abort(failure('CLOSED', 'The node is closing.'))
    this.stopListening?.()
    this.neighbours.stop()
    await this.links.close()
  }

  publishCard(): boolean {
    const { membership, transport, settings } = this.options
    if (this.stopListening === undefined || this.closing.signal.aborted) return false
    const addresses = transport.addresses().slice(0, limits.maxAddressesPerMember)
    return membership.publishCard({ addresses, subscriptions: settings.subscribe, relay: settings.relay })
  }

  sync(request: SyncRequest): Promise<SyncOutcome> {
    return withSignals([this.closing.signal, request.signal], (signal) =>
      new SyncNow(this.syncNetwork, this.options.store, { ...request, signal }).run(),
    )
  }

  /** Resolves once the writes up to these marks are delivered, and keeps trying meanwhile. */
  deliver(marks: ReadonlyMap<string, number>, signal: AbortSignal | undefined): Promise<void> {
    return withSignals([this.closing.signal, signal], (either) => this.courier.deliver(marks, either))
  }

  whyUndelivered(collection: string): string {
    const { roster, peerId } = this.options.membership
    const takers = takersOf(roster, peerId, collection)
    if (takers.length === 0) return 'No other member carries it.'
    if (!takers.some((peer) => this.canReach(peer))) return 'The members that would take it have to dial this node.'
    const { lastError } = this.courier
    return lastError === undefined ? 'It is still on its way.' : messageOf(lastError.cause ?? lastError)
  }

  /** The members that would take some undelivered write, and that this node is linked to or may dial. */
  owedPeers(): Set<string> {
    const { membership, settings, store } = this.options
    const names = [...store.deliveries.pending().keys()].filter((name) => membership.sends(name, settings.subscribe))
    const takers = new Set(names.flatMap((name) => takersOf(membership.roster, membership.peerId, name)))
    return new Set([...takers].filter((peer) => this.canReach(peer)))
  }

  /** Redeems a ticket at one of `addresses`. No record moves. */
  async join(
    ticket: Ticket,
    addresses: readonly string[],
    { signal: abort, holdWrites }: JoinOptions = {},
  ): Promise<void> {
    const { membership, store, runtime } = this.options
    const founder = peerIdOf(ticket.founder)
    const isRejoin = sameBytes(ticket.cluster, membership.cluster)
    await withSignals([this.closing.signal, abort], async (signal) => {
      const dialable = addresses.map((address) => withPeerId(address, founder))
      const channel = await dialAny(this.syncNetwork, dialable, 'join', signal)
      const redeem = async (): Promise<void> => {
        const holdsRecords = isRejoin ? hasWritten(store.meta) : store.lastRow > 0
        const answer = await askToJoin(channel, { secret: ticket.secret, holdsRecords }, runtime, signal)
        // A founder repeats an answer that was lost without looking at what has been written here since.
        if (holdsRecords && membership.grantIn(ticket.cluster, answer.notices).role === 'reader') {
          throw refusalError(JoinRefusal.holdsRecords)
        }
        await membership.enter(ticket.cluster, answer.clusterSecret, answer.notices)
      }
      await (holdWrites?.(redeem) ?? redeem())
      this.book.remember(founder, channel.address)
      this.neighbours.tryAfresh(founder)
    })
  }

  private canReach(peerId: string): boolean {
    return this.links.to(peerId) !== undefined || allowedAddresses(this.book, this.options.settings, peerId).length > 0
  }
}
