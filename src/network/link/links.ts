import { raceSignal } from 'race-signal'
import type { Membership } from '../../membership/membership.js'
import type { Notice } from '../../membership/notices.js'
import { sameBytes } from '../../model/bytes.js'
import { failure, hasCode, messageOf, PeelsyncError } from '../../model/errors.js'
import { limits } from '../../model/limits.js'
import { type Cancel, type Log, type Runtime, sleep } from '../../model/runtime.js'
import { Signal } from '../../model/signal.js'
import { capabilities } from '../../sync/peer/terms.js'
import type { Replicator } from '../../sync/replicator.js'
import { Wire } from '../../sync/wire/wire.js'
import { guarded } from '../transport/guarded.js'
import type { PeerChannel } from '../transport/transport.js'
import { Goodbye, Reason } from './goodbye.js'
import { grantOf, type Greeting, handshake, heedGoodbye } from './handshake.js'
import { hangUp, Link } from './link.js'
import { Penalties } from './penalties.js'

export interface LinksOptions {
  readonly membership: Membership
  readonly replicator: Replicator
  readonly runtime: Runtime
  readonly log: Log
  readonly subscriptions: readonly string[]
  /** Zero is no limit. */
  readonly downloadBytesPerSecond: number
}

const handshakeDeadlineMs = 60_000
/** How long a link gets to show that it is alive, when its peer seems to have started again. */
const probeMs = 3_000
const secondProbeAfterMs = 500
/** Two links this close together come from both sides dialling at once. */
const simultaneousMs = 5_000
const maxOneOffLinksPerPeer = 4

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
  private readonly handshakes = new Set<AbortController>()
  private readonly stopListening: Cancel
  private refusal: number | undefined

  constructor(options: LinksOptions) {
    this.options = options
    this.instance = options.runtime.randomBytes(8)
    this.penalties = new Penalties(options.runtime)
    this.stopListening = options.membership.roster.changed.listen(({ notices, from }) => this.spread(notices, from))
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
    const { membership, replicator, runtime, subscriptions } = this.options
    const wire = new Wire(channel, runtime, replicator.traffic)
    const stop = new AbortController()
    this.handshakes.add(stop)
    const cancelDeadline = runtime.after(handshakeDeadlineMs, () =>
      stop.abort(failure('TIMEOUT', 'The peer did not answer.')),
    )
    const learntMeanwhile: Notice[] = []
    const stopCollecting = membership.roster.changed.listen(({ notices, from }) => {
      if (from !== channel.peerId) learntMeanwhile.push(...notices)
    })
    try {
      const { hello, clock } = await raceSignal(raceSignal(this.greet(channel, wire, oneOff), stop.signal), signal)
      // From here to the link's registration nothing waits, so no revocation or rival link can slip in between.
      const grant = grantOf(membership, channel.peerId)
      this.checkWelcome(channel.peerId)
      this.makeRoom(channel, oneOff || hello.oneOff)
      const openedAtMs = runtime.monotonicMs()
      const link = new Link({
        channel,
        wire,
        grant,
        hello,
        clock,
        membership,
        replicator,
        subscriptions,
        oneOff,
        openedAtMs,
      })
      this.register(link)
      link.sendNotices(learntMeanwhile)
      return link
    } catch (error) {
      // A caller may cancel with any reason at all, and none is a fault of the link.
      const reason = signal?.aborted && error === signal.reason ? new Goodbye(Reason.closing, 'ours') : error
      hangUp(wire, reason)
      this.noteEnd(channel.peerId, reason, undefined)
      throw error
    } finally {
      cancelDeadline()
      stopCollecting()
      this.handshakes.delete(stop)
    }
  }

  /** Ends every link, and gives this reason to all who dial until `admit` is called. */
  async refuse(reason: number): Promise<void> {
    this.refusal = reason
    const goodbye = new Goodbye(reason, 'ours')
    for (const stop of this.handshakes) stop.abort(goodbye)
    for (const link of this.everyLink) link.close(goodbye)
    await Promise.all(Array.from(this.everyLink, (link) => link.closed))
  }

  admit(): void {
    this.refusal = undefined
  }

  async close(): Promise<void> {
    this.stopListening()
    await this.refuse(Reason.closing)
  }

  private async greet(channel: PeerChannel, wire: Wire, oneOff: boolean): Promise<Greeting> {
    const { membership, runtime, subscriptions, downloadBytesPerSecond: maxBytesPerSecond } = this.options
    const hello = { instance: this.instance, capabilities, subscriptions, oneOff, maxBytesPerSecond }
    const greeting = await handshake({
      membership,
      channel,
      wire,
      runtime,
      hello,
      checkWelcome: () => this.checkWelcome(channel.peerId),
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

  private checkWelcome(peerId: string): void {
    if (this.refusal !== undefined) throw new Goodbye(this.refusal, 'ours')
    if (this.penalties.keepsOut(peerId)) throw new Goodbye(Reason.backingOff, 'ours')
  }

  private makeRoom({ peerId, isDialler }: PeerChannel, oneOff: boolean): void {
    const rival = oneOff ? undefined : this.to(peerId)
    if (rival === undefined) {
      const withPeer = [...this.everyLink].filter((link) => link.peerId === peerId).length
      const full = this.everyLink.size >= limits.maxLinks || withPeer > maxOneOffLinksPerPeer
      if (full && !isDialler) throw new Goodbye(Reason.full, 'ours')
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
    if (!oneOff) this.lasting.set(peerId, link)
    this.options.log[oneOff ? 'debug' : 'info']({ peerId, address: channel.address }, 'linked')
    const unregister = (reason: unknown): void => {
      this.everyLink.delete(link)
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
  private spread(notices: readonly Notice[], from: string | undefined): void {
    const { membership } = this.options
    const regranted = new Set(notices.filter((notice) => notice.kind === 'grant').map((notice) => notice.peerId))
    for (const link of this.everyLink) {
      if (!link.isOpen) continue
      const { role, bytes } = membership.roster.grantOf(link.peerId) ?? link.grant
      if (role === undefined) link.close(new Goodbye(Reason.revoked, 'ours', bytes))
      else if (link.peerId !== from) link.sendNotices(notices)
      if (regranted.has(link.peerId) || regranted.has(membership.peerId))
        link.close(new Goodbye(Reason.closing, 'ours'))
    }
  }
}
