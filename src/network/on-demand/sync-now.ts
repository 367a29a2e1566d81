import { subscribedTo } from '../../membership/notices.js'
import { takersOf } from '../../membership/takers.js'
import { failure, messageOf, type PeelsyncError } from '../../model/errors.js'
import { counted, quoted } from '../../model/wording.js'
import type { Store } from '../../store/store.js'
import type { Ahead, Costs } from '../../sync/wire/report.js'
import { Goodbye } from '../link/goodbye.js'
import type { Link } from '../link/link.js'
import { Worth } from '../peers/address-book.js'
import { allowedAddresses } from '../peers/dial-plan.js'
import { splitPeerId } from '../transport/transport.js'
import { type Synced, SyncLinks, type SyncNetwork, type SyncRequest } from './sync-links.js'

export interface SyncOutcome {
  readonly costs: Costs
  readonly ms: number
  readonly synced: Synced[]
  /** Why each further peer that was tried could not be reached. */
  readonly unreachable: string[]
  /** The collections in which writes from before the sync are still undelivered. */
  readonly undelivered: string[]
}

/**
 * One explicit sync. It succeeds if records could move between this node and some peer, digests confirmed the exchange
 * with each such peer, and no write made here is left that a member within reach of a dial would take.
 */
export class SyncNow {
  private readonly network: SyncNetwork
  private readonly store: Store
  private readonly request: SyncRequest
  private readonly links: SyncLinks
  private readonly marks: ReadonlyMap<string, number>
  private readonly lastRowAtStart: number
  private readonly synced = new Map<string, Synced>()
  /** Those that answered, whether or not there was anything to sync with them. */
  private readonly answered = new Map<string, Link>()

  constructor(network: SyncNetwork, store: Store, request: SyncRequest, marks = store.deliveries.pending()) {
    this.network = network
    this.store = store
    this.request = request
    this.links = new SyncLinks(network, request)
    this.marks = marks
    this.lastRowAtStart = store.lastRow
  }

  async run(): Promise<SyncOutcome> {
    const { address, dryRun } = this.request
    const { links } = this
    try {
      if (address !== undefined) await this.syncWithAll([await links.dial([address])])
      else await this.syncWithCluster()
      if (address === undefined && !dryRun) await this.deliverRest()
      const unreachable = [...new Set(links.unreachable.map(messageOf))]
      return {
        costs: links.costs,
        ms: links.ms,
        synced: [...this.synced.values()],
        unreachable,
        undelivered: this.open(),
      }
    } finally {
      links.close()
    }
  }

  /** Syncs only until the marked writes are delivered. */
  async deliver(): Promise<void> {
    try {
      for (const link of this.network.links.all()) {
        const { terms } = link.sync
        if (this.owed().some((name) => terms.takesDelivery(name))) await this.syncWith(link)
      }
      await this.deliverRest()
    } finally {
      this.links.close()
    }
  }

  private async syncWithCluster(): Promise<void> {
    const { links, book, settings, runtime } = this.network
    const canSync = (link: Link): boolean => link.sync.canSync(this.request.collection)
    const open = links.all().filter(canSync)
    await this.syncWithAll(open)
    if (this.synced.size > 0) return

    const members = (settings.discovery ? book.peers() : [])
      .filter((peer) => book.worthOf(peer) !== Worth.none && book.hasAddress(peer))
      .filter((peer) => !open.some(({ peerId }) => peerId === peer))
      .map((peer) => ({ peer, rank: book.worthOf(peer) + runtime.random() }))
      .sort((a, b) => b.rank - a.rank)
    const targets = [...settings.peers.map((peer) => [peer]), ...members.map(({ peer }) => book.addressesOf(peer))]
    while (this.synced.size === 0 && targets.length > 0)
      await this.syncWithAll((await this.dialNext(targets)).filter(canSync))
    if (this.synced.size === 0) throw this.whyNothingWasExchanged()
  }

  /** Dials the members that would take what is still undelivered, until one has. */
  private async deliverRest(): Promise<void> {
    const { book, membership, settings } = this.network
    const takersAwaiting = (name: string): string[] =>
      takersOf(membership.roster, membership.peerId, name).filter((peer) => !this.synced.has(peer))
    // Until one of these answers, nobody knows whose it is.
    const isHeardAt = (address: string): boolean =>
      [...this.answered.values()].some(({ channel }) => splitPeerId(channel.address).base === address)
    const nameless = (): string[][] =>
      settings.peers.filter((one) => splitPeerId(one).peerId === undefined && !isHeardAt(one)).map((one) => [one])
    const targetsFor = (name: string): string[][] => {
      const takers = takersAwaiting(name).filter((peer) => this.answered.get(peer)?.sync.canSync(name) ?? true)
      const known = takers.map((peer) => allowedAddresses(book, settings, peer)).filter((list) => list.length > 0)
      return known.length < takers.length ? [...known, ...nameless()] : known
    }

    const tried = new Set<string>()
    for (const name of this.owed()) {
      const targets = this.isOpen(name)
        ? targetsFor(name).filter(([first]) => !tried.has(first) && tried.add(first))
        : []
      while (targets.length > 0 && this.isOpen(name)) {
        for (const link of await this.dialNext(targets)) {
          if (this.owed().some((owed) => link.sync.terms.takesDelivery(owed))) await this.syncWith(link)
        }
      }
    }
    const stuck = this.owed().filter((name) => targetsFor(name).length > 0)
    if (stuck.length > 0) throw this.undeliveredError(stuck)
  }

  private async dialNext(targets: string[][]): Promise<Link[]> {
    const { neighbours, peers } = this.network.settings
    const links = await this.links.dialWave(targets.splice(0, Math.max(1, neighbours, peers.length)))
    for (const link of links) this.answered.set(link.peerId, link)
    return [...new Map(links.map((link) => [link.peerId, link])).values()]
  }

  /** Peers are synced with in turn, so those before the last that brought news are owed it. */
  private async syncWithAll(links: readonly Link[]): Promise<void> {
    const { costs } = this.links
    let lastToBringNews = 0
    for (const [i, link] of links.entries()) {
      const before = costs.recordsReceived
      await this.syncWith(link)
      if (costs.recordsReceived > before) lastToBringNews = i
    }
    for (const [i, { peerId }] of links.entries()) {
      const synced = this.synced.get(peerId)
      // A reader may have been ahead only by writes that were still on their way here.
      const isInDoubt =
        !this.request.dryRun &&
        [...(synced?.ahead.keys() ?? [])].some((name) => synced?.link.sync.terms.sends.covers(name))
      if (synced !== undefined && (i < lastToBringNews || isInDoubt)) await this.syncWith(synced.link)
    }
  }

  private async syncWith(first: Link): Promise<void> {
    const ahead = new Map<string, Ahead>()
    this.answered.set(first.peerId, first)
    const synced = await this.links.syncOver(first)
    if (synced === undefined) return
    for (const [name, found] of synced.ahead) {
      // What has reached this reader during the sync may well have reached the writer by now.
      const rows = found.rows.filter((row) => row <= this.lastRowAtStart)
      const versions = found.versions - (found.rows.length - rows.length)
      if (versions > 0) ahead.set(name, { versions, rows })
    }
    this.synced.set(first.peerId, { link: synced.link, ahead })
  }

  private open(): string[] {
    return [...this.marks.keys()].filter((name) => this.isOpen(name))
  }

  private isOpen(name: string): boolean {
    return this.store.deliveries.undelivered(name, this.marks.get(name)) > 0
  }

  /** Those of the open collections that this sync is to deliver, and that this node may send at all. */
  private owed(): string[] {
    const { membership, settings } = this.network
    const sent = membership.rights.write.and(subscribedTo(settings.subscribe))
    const isAsked = (name: string): boolean => name === (this.request.collection ?? name)
    return this.open().filter((name) => isAsked(name) && sent.covers(name))
  }

  private whyNothingWasExchanged(): unknown {
    const { unreachable } = this.links
    const cause = unreachable.find((error) => error instanceof Goodbye) ?? unreachable.at(0)
    const answered = [...this.answered.values(), ...this.network.links.all()].at(0)
    if (cause !== undefined) return cause
    if (answered !== undefined) return answered.sync.refusalToSync(this.request.collection)
    return failure('UNREACHABLE', 'This node knows no peer to sync with. Give an address, or join a cluster first.')
  }

  private undeliveredError(names: readonly string[]): PeelsyncError {
    const writes = names.reduce((sum, name) => sum + this.store.deliveries.undelivered(name, this.marks.get(name)), 0)
    const cause = this.links.unreachable.at(-1)
    const what = `${counted(writes, 'write')} to ${quoted(names)} stayed undelivered`
    const why = cause === undefined ? '' : ` ${messageOf(cause)}`
    return failure('SYNC_FAILED', `${what}: no member that would take them could be reached.${why}`, cause)
  }
}
