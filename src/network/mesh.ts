import { cancelTicketOf, JoinRefusal } from '../membership/admission.js'
import { Authority } from '../membership/authority.js'
import { peerIdOf } from '../membership/keys.js'
import { ifThereIsRoom, type Membership } from '../membership/membership.js'
import { subscribedTo } from '../membership/notices.js'
import { takersOf } from '../membership/takers.js'
import type { Ticket } from '../membership/ticket.js'
import { sameBytes } from '../model/bytes.js'
import { failure, messageOf } from '../model/errors.js'
import { limits } from '../model/limits.js'
import type { Cancel, Log, Runtime } from '../model/runtime.js'
import { withSignals } from '../model/signal.js'
import { hasWritten } from '../store/commit/writer.js'
import type { Store } from '../store/store.js'
import { newestProtocol } from '../sync/peer/terms.js'
import type { Replicator } from '../sync/replicator.js'
import { Reason } from './link/goodbye.js'
import { answerJoin, askToJoin, refusalError } from './link/joining.js'
import type { Link } from './link/link.js'
import { Links } from './link/links.js'
import { Courier } from './on-demand/courier.js'
import type { SyncNetwork, SyncRequest } from './on-demand/sync-links.js'
import { SyncNow, type SyncOutcome } from './on-demand/sync-now.js'
import { AddressBook } from './peers/address-book.js'
import { allowedAddresses } from './peers/dial-plan.js'
import { dialAny } from './peers/dialling.js'
import { Neighbours, type NeighbourSettings } from './peers/neighbours.js'
import { Sightings } from './peers/sightings.js'
import { type Transport, withPeerId } from './transport/transport.js'

export interface MeshSettings extends NeighbourSettings {
  /** Patterns. None means all. */
  readonly subscribe: readonly string[]
  /** Patterns: the collections that this node only uploads. */
  readonly sendOnly: readonly string[]
  readonly relay: boolean
  /** Bytes a second. Zero is no limit. */
  readonly downloadLimit: number
  readonly maxLinks: number
}

export interface MeshOptions {
  readonly settings: MeshSettings
  readonly transport: Transport
  readonly membership: Membership
  readonly replicator: Replicator
  readonly store: Store
  readonly runtime: Runtime
  readonly log: Log
  readonly release: string
}

export interface JoinOptions {
  /** The name to ask for. If it `isDefault`, the admin may add a suffix. */
  readonly name?: { readonly text: string; readonly isDefault: boolean } | undefined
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
  readonly sightings: Sightings
  private readonly options: MeshOptions
  private readonly syncNetwork: SyncNetwork
  private readonly courier: Courier
  private readonly closing = new AbortController()
  private readonly stopAdministering: Cancel[]
  private stopListening: Cancel | undefined
  private cardContests = 0

  constructor(options: MeshOptions) {
    const { settings, membership, replicator, store, transport, runtime, log } = options
    const { subscribe: subscriptions, downloadLimit: downloadBytesPerSecond, maxLinks } = settings
    const links = new Links({
      membership,
      replicator,
      store,
      runtime,
      log,
      subscriptions,
      sendOnly: settings.sendOnly,
      downloadBytesPerSecond,
      maxLinks,
    })
    const book = new AddressBook(membership, store.meta, subscriptions, transport)
    const { heartbeatMs } = replicator.tuning
    this.options = options
    this.links = links
    this.book = book
    this.neighbours = new Neighbours({ settings, transport, links, book, membership, runtime, log })
    this.sightings = new Sightings({ store, links, membership, runtime })
    this.stopAdministering = [
      membership.roster.outranked.listen(
        (loser) => membership.isAdmin && new Authority(membership, runtime).amendFor(loser),
      ),
      membership.roster.changed.listen(({ notices }) => {
        const revocations = notices.filter((notice) => notice.kind === 'grant' && notice.access === undefined)
        // Another admin may have revoked a member that came by a ticket of this one.
        if (membership.isAdmin)
          for (const { peerId } of revocations) ifThereIsRoom(() => cancelTicketOf(store.meta, peerId))
      }),
    ]
    this.syncNetwork = { settings, transport, links, book, membership, runtime, heartbeatMs }
    this.courier = new Courier({
      deliveries: store.deliveries,
      runtime,
      attempt: (marks, signal) => {
        this.publishCard()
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
    for (const stop of this.stopAdministering) stop()
    this.sightings.close()
  }

  /** A node that only syncs once says nothing new of where it is, since it may run as a daemon again. */
  publishCard(): boolean {
    const { membership, transport, settings, release } = this.options
    if (this.closing.signal.aborted) return false
    const { addresses = [], relay = false } =
      this.stopListening === undefined
        ? (membership.roster.cardOf(membership.peerId) ?? {})
        : { addresses: transport.addresses().slice(0, limits.maxAddressesPerMember), relay: settings.relay }
    return membership.publishCard({
      addresses,
      relay,
      subscriptions: settings.subscribe,
      sendOnly: settings.sendOnly,
      release,
    })
  }

  linksToRelays(): Link[] {
    return [...this.options.membership.roster.relays].flatMap((peerId) => this.links.to(peerId) ?? [])
  }

  async sync(request: SyncRequest): Promise<SyncOutcome> {
    if (!request.dryRun) this.publishCard()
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
    if (!this.book.peers().some((peer) => this.canReach(peer))) return new Set()
    const names = [...store.deliveries.pending(membership.rights.write.and(subscribedTo(settings.subscribe))).keys()]
    const takers = new Set(names.flatMap((name) => takersOf(membership.roster, membership.peerId, name)))
    return new Set([...takers].filter((peer) => this.canReach(peer)))
  }

  /** Redeems a ticket at one of `addresses`. No record moves. */
  async join(
    ticket: Ticket,
    addresses: readonly string[],
    { name, signal: abort, holdWrites }: JoinOptions = {},
  ): Promise<void> {
    const { membership, store, runtime } = this.options
    const admin = peerIdOf(ticket.issuer)
    const isRejoin = sameBytes(ticket.cluster, membership.cluster)
    await withSignals([this.closing.signal, abort], async (signal) => {
      const dialable = addresses.map((address) => withPeerId(address, admin))
      const channel = await dialAny(this.syncNetwork, dialable, 'join', signal)
      const redeem = async (): Promise<void> => {
        const holdsRecords = isRejoin ? hasWritten(store.meta) : store.lastRow > 0
        const asked = { name: name?.text ?? '', nameIsDefault: name?.isDefault ?? false, protocol: newestProtocol }
        const answer = await askToJoin(channel, { secret: ticket.secret, holdsRecords, ...asked }, runtime, signal)
        // An admin repeats an answer that was lost without looking at what has been written here since.
        if (holdsRecords && membership.grantsIn(ticket.cluster, answer.notices)[0].rights.write.isEmpty) {
          throw refusalError(JoinRefusal.holdsRecords)
        }
        await membership.enter(ticket.cluster, answer.clusterSecret, answer.notices)
      }
      await (holdWrites?.(redeem) ?? redeem())
      this.book.remember(admin, channel.address)
      this.neighbours.tryAfresh(admin)
    })
  }

  private canReach(peerId: string): boolean {
    return this.links.to(peerId) !== undefined || allowedAddresses(this.book, this.options.settings, peerId).length > 0
  }
}
