import type { Membership } from '../../membership/membership.js'
import { messageOf } from '../../model/errors.js'
import { type Cancel, type Runtime, Timer } from '../../model/runtime.js'
import type { Store } from '../../store/store.js'
import type { Sighting } from '../../store/tables/sightings.js'
import { Goodbye, Reason } from '../link/goodbye.js'
import type { Link } from '../link/link.js'
import type { Links } from '../link/links.js'

/** Links that open or end together share one write. */
const saveEventsWithinMs = 1_000
const saveActivityWithinMs = 60_000
const cutShort = 'This node stopped without closing the link.'

export interface SightingsOptions {
  readonly store: Store
  readonly links: Links
  readonly membership: Membership
  readonly runtime: Runtime
}

/**
 * When each member was last heard and last in sync, and why its link ended. An open link is asked, so heartbeats
 * cause no write. After a crash, a member that was linked and idle shows the time of its last activity.
 */
export class Sightings {
  private readonly options: SightingsOptions
  private readonly known: Map<string, Sighting>
  private readonly unsaved = new Set<string>()
  private readonly timer: Timer
  private readonly stopListening: Cancel[]

  constructor(options: SightingsOptions) {
    const { store, links, membership, runtime } = options
    const startedMs = runtime.monotonicMs()
    this.options = options
    this.known = store.sightings.load()
    this.timer = new Timer(runtime, () => this.save())
    this.stopListening = [
      links.opened.listen((link) => {
        const before = this.known.get(link.peerId)
        this.known.set(link.peerId, this.over(link))
        // Nodes that can dial each other meet by rotation all the time, and an idle node must not write.
        const isNews =
          !before?.isElsewhere && (this.onlyDials(link.peerId) || link.openedAtMs < startedMs + saveActivityWithinMs)
        this.saveWithin(link.peerId, isNews ? saveEventsWithinMs : Infinity)
      }),
      links.ended.listen(({ peerId, reason, link }) => this.noteEnd(peerId, reason, link)),
      membership.roster.changed.listen(({ from }) => from && this.saveWithin(from, saveEventsWithinMs)),
      store.committed.listen(({ origin }) => origin && this.saveWithin(origin.peerId, saveActivityWithinMs)),
    ]
  }

  get(peerId: string): Sighting | undefined {
    const link = this.options.links.to(peerId)
    return link === undefined ? this.known.get(peerId) : this.over(link)
  }

  /** After the links have ended. */
  close(): void {
    for (const stop of this.stopListening) stop()
    this.timer.stop()
    this.save()
  }

  private over({ peerId, wire, sync }: Link): Sighting {
    const { runtime } = this.options
    const before = this.known.get(peerId)
    const wallMsAt = (monotonicMs: number): number =>
      Math.round(runtime.wallMs() - (runtime.monotonicMs() - monotonicMs))
    return {
      lastSeen: wallMsAt(runtime.monotonicMs() - wire.silentForMs()),
      lastInSync: sync.inSyncAtMs === undefined ? before?.lastInSync : wallMsAt(sync.inSyncAtMs),
      clockSkewMs: sync.clock.skewMs ?? before?.clockSkewMs,
      ended: before?.ended,
    }
  }

  private noteEnd(peerId: string, reason: unknown, link: Link | undefined): void {
    const { membership, runtime } = this.options
    const goodbye = reason instanceof Goodbye ? reason : undefined
    const before = this.known.get(peerId)
    const ended = messageOf(reason)
    if (link !== undefined) {
      // A peer of protocol 1 says no more than that it is closing, when it rotates its links too.
      const mayRotate = link.sync.terms.protocol === 1 && !link.sync.terms.oneOff && goodbye?.reason === Reason.closing
      const isElsewhere = goodbye?.isReshuffle || (mayRotate && !this.onlyDials(peerId))
      this.known.set(peerId, { ...this.over(link), ended, isElsewhere })
      this.saveWithin(peerId, isElsewhere ? Infinity : saveEventsWithinMs)
    } else if (goodbye?.isRoutine === false && membership.roster.isMember(peerId)) {
      // A member that keeps being turned away is alive, which its admin needs to know. Only the first time is news.
      this.known.set(peerId, { ...before, lastSeen: Math.round(runtime.wallMs()), ended, isElsewhere: false })
      this.saveWithin(peerId, before?.ended === ended ? Infinity : saveEventsWithinMs)
    }
  }

  private onlyDials(peerId: string): boolean {
    return !this.options.membership.roster.cardOf(peerId)?.addresses.length
  }

  /** With no deadline, it rides on the next write. */
  private saveWithin(peerId: string, ms: number): void {
    this.unsaved.add(peerId)
    if (ms !== Infinity) this.timer.within(ms)
  }

  private save(): void {
    const { store, links } = this.options
    const rows = [...this.unsaved].flatMap((peerId): [string, Sighting][] => {
      const sighting = this.get(peerId)
      if (sighting === undefined) return []
      return [[peerId, links.to(peerId) === undefined ? sighting : { ...sighting, ended: cutShort }]]
    })
    if (rows.length === 0 || store.sightings.save(rows)) this.unsaved.clear()
  }
}
