import { setMaxListeners } from 'node:events'
import type { Membership } from '../../membership/membership.js'
import { backoffMs } from '../../model/backoff.js'
import { messageOf } from '../../model/errors.js'
import { type Cancel, jittered, type Log, type Runtime, Timer } from '../../model/runtime.js'
import { Goodbye, isLastingRefusal, Reason } from '../link/goodbye.js'
import type { Link } from '../link/link.js'
import type { Links } from '../link/links.js'
import { guarded } from '../transport/guarded.js'
import { splitPeerId, type Transport } from '../transport/transport.js'
import { type AddressBook, Worth } from './address-book.js'
import { dialAny } from './dialling.js'

export interface NeighbourSettings {
  /** Addresses that are always kept linked. */
  readonly peers: readonly string[]
  /** Whether to dial members that the cluster tells of, or only `peers`. */
  readonly discovery: boolean
  readonly neighbours: number
}

export interface NeighboursOptions {
  readonly settings: NeighbourSettings
  readonly transport: Transport
  readonly links: Links
  readonly book: AddressBook
  readonly membership: Membership
  readonly runtime: Runtime
  readonly log: Log
}

/** A member by its peer id, or a configured address whose peer id is learnt on dialling it. */
interface Target {
  peerId: string | undefined
  readonly address: string | undefined
  dialling: boolean
  failures: number
  /** The last of those failures that were lasting refusals. */
  refusals: number
  notBeforeMs: number
  error: unknown
}

const firstRedialMs = 250
const maxRedialMs = 15_000
/** A refused dial costs both sides a whole handshake, where one that fails costs a packet or two. */
const maxRedialAfterRefusalMs = 300_000
/** With many members away, each is tried less often, so that the dials on a costly link stay few. */
const redialMsPerAbsentMember = 1_000
/** A link that ends sooner counts as a failed dial. */
const steadyAfterMs = 10_000
/** A review looks at every member. Spaced out like this, reviews take the same share of the time in any fleet. */
const reviewGapMsPerMember = 0.5
const rotateEveryMs = 120_000
export const relaysToUse = 2

/** Chooses whom to dial, and redials for ever. */
export class Neighbours {
  private readonly options: NeighboursOptions
  private readonly configured: Target[]
  private readonly members = new Map<string, Target>()
  private readonly review: Timer
  private readonly rotation: Timer
  private reviewedAtMs = -Infinity
  /** The members whose last dial or link failed, as of the last review. */
  private absent = 0
  private running: { stop: AbortController; listeners: Cancel[] } | undefined

  constructor(options: NeighboursOptions) {
    this.options = options
    this.configured = options.settings.peers.map((address) => newTarget(splitPeerId(address).peerId, address))
    this.review = new Timer(options.runtime, () => this.reviewOrRetry())
    this.rotation = new Timer(options.runtime, () => this.rotate())
  }

  start(): void {
    if (this.running !== undefined) return
    const { book, links, membership, runtime } = this.options
    const listeners = [
      links.opened.listen(({ peerId }) => book.notePaused(peerId, false)),
      links.ended.listen(({ peerId, reason, link }) => {
        if (reason instanceof Goodbye && reason.fromPeer && reason.reason === Reason.paused)
          book.notePaused(peerId, true)
        if (link !== undefined) this.noteClosed(peerId, reason, link)
      }),
      membership.roster.changed.listen(({ notices, affected }) => {
        for (const peerId of new Set([...affected, ...notices.map((notice) => notice.peerId)]))
          this.tryAfresh(peerId === membership.peerId ? undefined : peerId)
      }),
    ]
    this.running = { stop: new AbortController(), listeners }
    setMaxListeners(0, this.running.stop.signal)
    this.tryAfresh(undefined)
    this.rotation.restart(runtime.random() * rotateEveryMs)
  }

  stop(): void {
    this.running?.stop.abort(new Goodbye(Reason.closing, 'ours'))
    for (const stop of this.running?.listeners ?? []) stop()
    this.running = undefined
    this.review.stop()
    this.rotation.stop()
  }

  /** There is news of one peer, or of this node, that makes a dial worth trying at once. */
  tryAfresh(peerId: string | undefined): void {
    const member = peerId === undefined ? [...this.members.values()] : (this.members.get(peerId) ?? [])
    for (const target of this.configured.concat(member)) {
      if (peerId === undefined || target.peerId === peerId)
        Object.assign(target, { failures: 0, refusals: 0, notBeforeMs: 0 })
    }
    this.reviewWithin(0)
  }

  /** Why the last dial or link failed, for each peer or address that is not linked now. */
  failures(): { peerId: string | undefined; address: string | undefined; error: unknown }[] {
    // Without discovery a member is not dialled again, so its error would outlast and hide its configured address's.
    const isStale = ({ peerId }: Target): boolean =>
      !this.options.settings.discovery && this.configured.some((one) => one.peerId === peerId)
    const members = [...this.members.values()].filter((target) => !isStale(target))
    return [...this.configured, ...members].filter((target) => target.error !== undefined && !this.isLinked(target))
  }

  private reviewWithin(ms: number): void {
    const { membership, runtime } = this.options
    const restedAtMs = this.reviewedAtMs + Math.floor(membership.roster.size * reviewGapMsPerMember)
    if (this.running !== undefined) this.review.within(Math.max(ms, restedAtMs - runtime.monotonicMs()))
  }

  /** Only a review books the next, so one that fails must not be the last. */
  private reviewOrRetry(): void {
    this.reviewedAtMs = this.options.runtime.monotonicMs()
    try {
      this.dialWhatIsDue()
    } catch (error) {
      this.review.within(maxRedialMs)
      throw error
    }
  }

  private dialWhatIsDue(): void {
    const { book, links, membership, settings } = this.options
    if (membership.grant?.access === undefined) return
    for (const target of this.configured) if (this.isDue(target)) void this.dial(target)
    if (!settings.discovery) return

    this.absent = [...this.members.values()].filter(
      ({ failures, peerId = '' }) => failures > 0 && book.hasAddress(peerId),
    ).length
    const linked = links.all()
    const dialling = [...this.members.values()].flatMap((target) => (target.dialling ? (target.peerId ?? []) : []))
    const taken = [...linked.map((link) => link.peerId), ...dialling]
    let relaysWanted = relaysToUse - taken.filter((peer) => book.isRelay(peer)).length
    const dialled = linked.filter((link) => link.channel.isDialler).length + dialling.length
    const served = taken.filter((peer) => book.worthOf(peer) === Worth.fullWriter).length
    let wanted = settings.neighbours - Math.max(dialled, served)
    for (const peerId of membership.roster.relays) {
      if (relaysWanted > 0 && peerId !== membership.peerId && this.isDue(this.member(peerId))) {
        relaysWanted--
        void this.dial(this.member(peerId))
      }
    }
    for (const target of wanted > 0 ? this.candidates() : []) if (wanted-- > 0) void this.dial(target)
  }

  /** Members that are due a dial: the most useful first, then those that have failed least, then at random. */
  private candidates(): Target[] {
    const { book, runtime } = this.options
    return book
      .peers()
      .filter((peerId) => book.hasAddress(peerId))
      .map((peerId) => ({ peerId, worth: book.worthOf(peerId), lot: runtime.random() }))
      .filter(({ worth }) => worth !== Worth.none)
      .map((entry) => ({ ...entry, target: this.member(entry.peerId) }))
      .filter(({ target }) => this.isDue(target))
      .sort((a, b) => b.worth - a.worth || a.target.failures - b.target.failures || a.lot - b.lot)
      .map(({ target }) => target)
  }

  /** Dials one more member than needed, and drops the oldest link instead. That is how islands find each other. */
  private rotate(): void {
    const { book, links, log, membership, runtime, settings } = this.options
    this.rotation.restart(jittered(runtime, rotateEveryMs))
    if (!settings.discovery || membership.grant?.access === undefined) return
    const candidates = this.candidates()
    const target = candidates.at(Math.floor(runtime.random() * candidates.length))
    if (target === undefined) return
    const dropOldest = (): void => {
      const dialled = links.all().filter((link) => link.channel.isDialler)
      const isKept = ({ peerId, sync }: Link): boolean =>
        peerId === target.peerId ||
        book.isRelay(peerId) ||
        sync.exchanges.current !== undefined ||
        this.configured.some((configured) => configured.peerId === peerId)
      const oldest = dialled.filter((link) => !isKept(link)).sort((a, b) => a.openedAtMs - b.openedAtMs)
      if (dialled.length <= settings.neighbours || oldest.length === 0) return
      // Protocol 1 would take a reason that it does not know for a refusal.
      oldest[0].close(new Goodbye(oldest[0].sync.terms.protocol > 1 ? Reason.rotating : Reason.closing, 'ours'))
    }
    void this.dial(target).then(guarded(log, 'rotating links', dropOldest))
  }

  private async dial(target: Target): Promise<void> {
    const { book, links, log } = this.options
    const signal = this.running?.stop.signal
    target.dialling = true
    try {
      const addresses = target.address === undefined ? book.addressesOf(target.peerId ?? '') : [target.address]
      const channel = await dialAny(this.options, addresses, 'sync', signal)
      target.peerId = channel.peerId
      // The peer's own dial may have got there first.
      if (this.isLinked(target)) channel.close()
      else book.remember((await links.open(channel, { signal })).peerId, channel.address)
      target.error = undefined
    } catch (cause) {
      // A configured address need not name its peer.
      const error = book.explainAbsence(target.peerId, cause)
      const isNews = messageOf(error) !== messageOf(target.error)
      this.backOff(target, error)
      if (isNews && target.error !== undefined)
        log.info({ peer: target.address ?? target.peerId, peerId: target.peerId }, messageOf(error))
    } finally {
      target.dialling = false
      this.reviewWithin(0)
    }
  }

  private noteClosed(peerId: string, reason: unknown, link: Link): void {
    if (link.sync.terms.oneOff) return
    const wasSteady = this.options.runtime.monotonicMs() - link.openedAtMs > steadyAfterMs
    for (const target of [this.member(peerId), ...this.configured.filter((one) => one.peerId === peerId)]) {
      if (wasSteady) Object.assign(target, { failures: 0, refusals: 0 })
      this.backOff(target, reason)
    }
    this.reviewWithin(0)
  }

  private backOff(target: Target, error: unknown): void {
    const { runtime } = this.options
    const ceilingMs = Math.max(maxRedialMs, target.address === undefined ? this.absent * redialMsPerAbsentMember : 0)
    target.refusals = isLastingRefusal(error) ? target.refusals + 1 : 0
    const waitMs = Math.max(
      backoffMs({ firstMs: firstRedialMs, mostMs: ceilingMs }, ++target.failures),
      backoffMs({ firstMs: firstRedialMs, mostMs: maxRedialAfterRefusalMs }, target.refusals),
    )
    target.notBeforeMs = runtime.monotonicMs() + jittered(runtime, waitMs)
    target.error = error instanceof Goodbye && error.isRoutine ? undefined : error
  }

  /** A target that is only waiting out its backoff books the next review. */
  private isDue(target: Target): boolean {
    if (target.dialling || this.isLinked(target)) return false
    // A configured address stands in for its member, so that the two are not dialled side by side.
    if (target.address === undefined && this.configured.some((one) => one.peerId === target.peerId && one.dialling))
      return false
    const waitMs = target.notBeforeMs - this.options.runtime.monotonicMs()
    if (waitMs > 0) this.reviewWithin(waitMs + 1)
    return waitMs <= 0
  }

  private isLinked({ peerId }: Target): boolean {
    return peerId !== undefined && this.options.links.to(peerId) !== undefined
  }

  private member(peerId: string): Target {
    const target = this.members.get(peerId) ?? newTarget(peerId, undefined)
    this.members.set(peerId, target)
    return target
  }
}

function newTarget(peerId: string | undefined, address: string | undefined): Target {
  return { peerId, address, dialling: false, failures: 0, refusals: 0, notBeforeMs: 0, error: undefined }
}
