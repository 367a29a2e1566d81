import { raceSignal } from 'race-signal'
import type { Membership } from '../../membership/membership.js'
import type { Notice } from '../../membership/notices.js'
import type { RosterChange } from '../../membership/roster.js'
import { sameBytes } from '../../model/bytes.js'
import { failure, hasCode, messageOf, PeelsyncError } from '../../model/errors.js'
import { Multimap } from '../../model/multimap.js'
import { type Cancel, type Log, type Runtime, sleep } from '../../model/runtime.js'
import { Signal } from '../../model/signal.js'
import type { Store } from '../../store/store.js'
import { capabilities } from '../../sync/peer/terms.js'
import type { Replicator } from '../../sync/replicator.js'
import { Wire } from '../../sync/wire/wire.js'
import { guarded } from '../transport/guarded.js'
import type { PeerChannel } from '../transport/transport.js'
import { Goodbye, Reason } from './goodbye.js'
import { checkBothMembers, type Greeting, handshake, heedGoodbye, revocationFor } from './handshake.js'
import { footingOf, type Subscribed, tellSubscriptions, termsOf } from './link-terms.js'
import { hangUp, Link } from './link.js'
import { Penalties } from './penalties.js'
import { newsFor, newsOf, peersOwed } from './spreading.js'

export interface LinksOptions {
  readonly membership: Membership
  readonly replicator: Replicator
  readonly store: Store
  readonly runtime: Runtime
  readonly log: Log
  readonly subscriptions: readonly string[]
  readonly sendOnly: readonly string[]
  /** Zero is no limit. */
  readonly downloadBytesPerSecond: number
  readonly maxLinks: number
}

const handshakeDeadlineMs = 60_000
/** How long a link gets to show that it is alive, when its peer seems to have started again. */
const probeMs = 3_000
const secondProbeAfterMs = 500
/** Two links this close together come from both sides dialling at once. */
const simultaneousMs = 5_000
const maxOneOffLinksPerPeer = 4

interface Handshake {
  readonly peerId: string
  readonly stop: AbortController
  /** What this node has learnt meanwhile, which the merging of rosters may have missed. */
  readonly news: Notice[]
}

/** Every open link of a node. It shakes hands, keeps one lasting link to a peer, and spreads notices over them. */
export class Links {
  readonly opened = new Signal<Link>()
  /** A link ended, or never came to be. */
  readonly ended = new Signal<{ peerId: string; reason: unknown; link: Link | undefined }>()
  readonly penalties: Penalties
  private readonly options: LinksOptions
  private readonly instance: Uint8Array
  private readonly lasting = new Map<string, Link>()
  private readonly everyLink = new Set<Link>()
  private readonly byPeer = new Multimap<string, Link>()
  private readonly handshakes = new Set<Handshake>()
  private readonly handshakesByPeer = new Multimap<string, Handshake>()
  private readonly stopListening: Cancel[]
  private refusal: number | undefined

  constructor(options: LinksOptions) {
    this.options = options
    this.instance = options.runtime.randomBytes(8)
    this.penalties = new Penalties(options.runtime)
    this.stopListening = [
      options.membership.roster.changed.listen((change) => this.spread(change)),
      options.store.history.firstUsed.listen(() => this.everyLink.forEach((link) => this.review(link))),
    ]
  }

  to(peerId: string): Link | undefined {
    const link = this.lasting.get(peerId)
    return link?.isOpen ? link : undefined
  }

  /** The lasting links. */
  all(): Link[] {
    return [...this.lasting.values()].filter((link) => link.isOpen)
  }

  async open(
    channel: PeerChannel,
    { oneOff = false, signal }: { oneOff?: boolean; signal?: AbortSignal } = {},
  ): Promise<Link> {
    const { membership, replicator, runtime, subscriptions, sendOnly, store } = this.options
    const { peerId } = channel
    const wire = new Wire(channel, runtime, replicator.traffic)
    const stop = new AbortController()
    const pending: Handshake = { peerId, stop, news: [] }
    const footings = (): string[] => [membership.peerId, peerId].map((one) => footingOf(membership, one))
    const footingsBefore = membership.roster.isMember(peerId) ? footings().join() : undefined
    this.handshakes.add(pending)
    this.handshakesByPeer.add(peerId, pending)
    const cancelDeadline = runtime.after(handshakeDeadlineMs, () =>
      stop.abort(failure('TIMEOUT', 'The peer did not answer.')),
    )
    try {
      const own = { ...tellSubscriptions(subscriptions, store, membership, peerId), oneOff, sendOnly }
      const greeting = await raceSignal(raceSignal(this.greet(channel, wire, own), stop.signal), signal)
      const { hello, protocol, clock, corrections } = greeting
      // From here to the link's registration nothing waits, so no revocation or rival link can slip in between.
      checkBothMembers(membership, peerId)
      if (!membership.isMember) throw new Goodbye(Reason.notAMember, 'theirs')
      if (protocol < membership.oldestProtocol) throw new Goodbye(Reason.unsupportedProtocol, 'ours')
      this.checkWelcome(channel)
      const terms = termsOf(membership, channel, own, greeting)
      this.makeRoom(channel, terms.oneOff)
      const [instance, openedAtMs] = [Uint8Array.from(hello.instance), runtime.monotonicMs()]
      const link = new Link({ channel, wire, terms, clock, instance, membership, replicator, openedAtMs })
      this.register(link)
      link.sendNotices([...new Set([...corrections, ...pending.news])])
      // The peer may have worked its terms out before it had these, and would take what this side sends for a breach.
      const isAboutUs = (notice: Notice): boolean =>
        notice.kind === 'grant' && [membership.peerId, peerId].includes(notice.peerId)
      if (pending.news.some(isAboutUs) && footings().join() !== (footingsBefore ?? footings().join())) {
        link.close(new Goodbye(Reason.closing, 'ours'))
      }
      return link
    } catch (error) {
      // A caller may cancel with any reason at all, and none is a fault of the link.
      const reason = signal?.aborted && error === signal.reason ? new Goodbye(Reason.closing, 'ours') : error
      hangUp(wire, reason)
      this.noteEnd(channel.peerId, reason, undefined)
      throw error
    } finally {
      cancelDeadline()
      this.handshakes.delete(pending)
      this.handshakesByPeer.delete(peerId, pending)
    }
  }

  /** Ends every link, and gives this reason to all who dial until `admit` is called. */
  async refuse(reason: number): Promise<void> {
    this.refusal = reason
    const goodbye = new Goodbye(reason, 'ours')
    for (const { stop } of this.handshakes) stop.abort(goodbye)
    for (const link of this.everyLink) link.close(goodbye)
    await Promise.all(Array.from(this.everyLink, (link) => link.closed))
  }

  admit(): void {
    this.refusal = undefined
  }

  async close(): Promise<void> {
    for (const stop of this.stopListening) stop()
    await this.refuse(Reason.closing)
  }

  private async greet(channel: PeerChannel, wire: Wire, own: Subscribed & { oneOff: boolean }): Promise<Greeting> {
    const { membership, runtime, downloadBytesPerSecond: maxBytesPerSecond } = this.options
    const hello = { ...own, instance: this.instance, capabilities, maxBytesPerSecond }
    const greeting = await handshake({
      membership,
      channel,
      wire,
      runtime,
      hello,
      checkWelcome: () => this.checkWelcome(channel),
    })
    const rival = this.to(channel.peerId)
    if (rival !== undefined && !sameBytes(rival.instance, greeting.hello.instance)) await this.settleRivalry(rival)
    return greeting
  }

  /** The peer is either a new run of the node at the other end of `rival`, which then is dead, or a copy of it. */
  private async settleRivalry(rival: Link): Promise<void> {
    const { runtime } = this.options
    const answers = (): Promise<boolean> => {
      rival.sync.sendCheck({ wantsReply: true })
      const gaveUp = Promise.race([rival.closed, sleep(runtime, probeMs)]).then(() => false)
      return Promise.race([rival.sync.answered.next().then(() => rival.isOpen), gaveUp])
    }
    // The first check to arrive may have left the old run just before it ended.
    if ((await answers()) && (await sleep(runtime, secondProbeAfterMs).then(answers))) {
      throw new Goodbye(Reason.duplicateIdentity, 'ours')
    }
    rival.close(new Goodbye(Reason.closing, 'ours'))
  }

  /** A full node says so before the hellos, which cost most of a handshake's bytes. It always has room for an admin. */
  private checkWelcome({ peerId, isDialler }: PeerChannel): void {
    const { membership, maxLinks } = this.options
    if (this.refusal !== undefined) throw new Goodbye(this.refusal, 'ours')
    if (this.penalties.keepsOut(peerId)) throw new Goodbye(Reason.backingOff, 'ours')
    const isExempt = isDialler || this.to(peerId) !== undefined || membership.roster.grantOf(peerId)?.admin
    if (this.everyLink.size >= maxLinks && !isExempt) throw new Goodbye(Reason.full, 'ours')
  }

  private makeRoom({ peerId, isDialler }: PeerChannel, oneOff: boolean): void {
    const rival = oneOff ? undefined : this.to(peerId)
    if (rival === undefined) {
      if (this.byPeer.get(peerId).size > maxOneOffLinksPerPeer && !isDialler) throw new Goodbye(Reason.full, 'ours')
      return
    }
    // Both sides keep the link that the smaller peer id dialled. A later dial means that the dialler has lost the old one.
    const crossed =
      rival.channel.isDialler !== isDialler && this.options.runtime.monotonicMs() - rival.openedAtMs < simultaneousMs
    const goodbye = new Goodbye(Reason.alreadyLinked, 'ours')
    if (crossed && isDialler !== this.options.membership.peerId < peerId) throw goodbye
    rival.close(goodbye)
  }

  private register(link: Link): void {
    const { peerId, channel } = link
    const { oneOff } = link.sync.terms
    this.everyLink.add(link)
    this.byPeer.add(peerId, link)
    if (!oneOff) this.lasting.set(peerId, link)
    this.options.log[oneOff ? 'debug' : 'info']({ peerId, address: channel.address }, 'linked')
    const unregister = (reason: unknown): void => {
      this.everyLink.delete(link)
      this.byPeer.delete(peerId, link)
      if (this.lasting.get(peerId) === link) this.lasting.delete(peerId)
      this.noteEnd(peerId, reason, link)
    }
    void link.closed.then(guarded(this.options.log, 'ending a link', unregister))
    this.opened.emit(link)
  }

  private noteEnd(peerId: string, reason: unknown, link: Link | undefined): void {
    const { membership, log } = this.options
    if (this.refusal !== Reason.closing) heedGoodbye(membership, reason)
    if (hasCode(reason, 'MALFORMED') && membership.roster.isMember(peerId)) this.penalties.add(peerId)
    const lasted = link !== undefined && !link.sync.terms.oneOff
    if (!(reason instanceof PeelsyncError)) log.error({ peerId, err: reason }, 'link failed')
    else log[lasted ? 'info' : 'debug']({ peerId }, `link closed: ${messageOf(reason)}`)
    this.ended.emit({ peerId, reason, link })
  }

  /** Passes notices on, and ends each link whose terms they change. One that is still allowed is dialled again. */
  private spread(change: RosterChange): void {
    const { membership } = this.options
    const news = newsOf(membership, change)
    const owed = peersOwed(membership, news, change)
    const among = <T>(peers: ReadonlySet<string> | undefined, all: Set<T>, byPeer: Multimap<string, T>): T[] =>
      peers === undefined ? [...all] : [...peers].flatMap((peer) => [...byPeer.get(peer)])
    for (const { peerId, news: collected } of among(owed, this.handshakes, this.handshakesByPeer)) {
      collected.push(...newsFor(membership, peerId, news, change))
    }
    for (const link of among(owed, this.everyLink, this.byPeer)) {
      const isRevoked = membership.roster.grantOf(link.peerId)?.access === undefined
      // Protocol 1 would take a grant by pattern for a revocation.
      const isLeftOut = link.sync.terms.protocol < membership.oldestProtocol
      if (link.isOpen && !isRevoked && !isLeftOut) link.sendNotices(newsFor(membership, link.peerId, news, change))
    }
    const touchesAll = change.affected.has(membership.peerId) || (owed === undefined && change.affected.size > 0)
    for (const link of among(touchesAll ? undefined : change.affected, this.everyLink, this.byPeer)) this.review(link)
  }

  private review(link: Link): void {
    const { membership } = this.options
    const grant = membership.roster.grantOf(link.peerId)
    if (grant?.access === undefined) link.close(revocationFor(membership, link.peerId))
    else if (link.sync.terms.protocol < membership.oldestProtocol)
      link.close(new Goodbye(Reason.unsupportedProtocol, 'ours'))
    else if (link.isOutdated) link.close(new Goodbye(Reason.closing, 'ours'))
  }
}
