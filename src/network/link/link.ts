import '../transport/polyfill.js'
import type { Membership } from '../../membership/membership.js'
import type { Notice } from '../../membership/notices.js'
import { malformed } from '../../model/bytes.js'
import type { LinkSync } from '../../sync/link-sync.js'
import type { PeerClock } from '../../sync/peer/clock.js'
import type { Terms } from '../../sync/peer/terms.js'
import type { Replicator } from '../../sync/replicator.js'
import { queueLimits } from '../../sync/wire/queue-limits.js'
import type { Wire } from '../../sync/wire/wire.js'
import type { PeerChannel } from '../transport/transport.js'
import { goodbyeFor } from './goodbye.js'
import { footingOf } from './link-terms.js'
import { receive } from './receiving.js'
import { noticeFrames, takeNotices } from './rosters.js'

export interface LinkParts {
  readonly channel: PeerChannel
  readonly wire: Wire
  readonly terms: Terms
  readonly clock: PeerClock
  readonly instance: Uint8Array
  readonly membership: Membership
  readonly replicator: Replicator
  readonly openedAtMs: number
}

/** An authenticated stream to a neighbour, from the end of its handshake to its close. */
export class Link {
  readonly peerId: string
  readonly channel: PeerChannel
  readonly wire: Wire
  readonly sync: LinkSync
  /** Tells one run of the peer from another, and so a restart from a copy. */
  readonly instance: Uint8Array
  readonly openedAtMs: number
  /** Resolves, with the reason, once the link has ended and let go of the store. */
  readonly closed: Promise<unknown>
  isOpen = true
  private readonly parts: LinkParts
  private readonly footingAtStart: string
  private readonly ending = Promise.withResolvers<unknown>()

  constructor(parts: LinkParts) {
    const { channel, wire, terms, replicator } = parts
    this.parts = parts
    this.peerId = channel.peerId
    this.channel = channel
    this.wire = wire
    this.instance = parts.instance
    this.openedAtMs = parts.openedAtMs
    this.closed = this.ending.promise
    this.footingAtStart = this.footing
    this.sync = replicator.attach(terms, wire, parts.clock)
    this.sync.failed.listen((error) => this.close(error))
    this.read().catch((error: unknown) => this.close(error))
  }

  /** Whether either side's rights have changed since the link's terms were worked out. */
  get isOutdated(): boolean {
    return this.footing !== this.footingAtStart
  }

  sendNotices(notices: readonly Notice[]): void {
    if (this.wire.backlogBytes > queueLimits.maxBytes) this.close(malformed('the peer does not read'))
    else if (notices.length > 0) {
      for (const frame of noticeFrames(this.parts.membership, notices, this.peerId)) this.wire.post('notices', frame)
    }
  }

  close(reason: unknown): void {
    if (!this.isOpen) return
    this.isOpen = false
    // The goodbye goes ahead of the running exchange's abort, since it is the better explanation.
    hangUp(this.wire, reason)
    this.parts.replicator.detach(this.sync, reason).then(() => this.ending.resolve(reason), this.ending.resolve)
  }

  private get footing(): string {
    const { membership } = this.parts
    return footingOf(membership, membership.peerId) + footingOf(membership, this.peerId)
  }

  private async read(): Promise<void> {
    for (;;) {
      const incoming = await receive(this.wire)
      if (!this.isOpen) return
      const { message } = incoming
      if (message.kind === 'notices')
        this.sendNotices(takeNotices(this.parts.membership, message.body.notices, this.peerId))
      else await this.sync.handle(incoming)
    }
  }
}

export function hangUp(wire: Wire, reason: unknown): void {
  const goodbye = goodbyeFor(reason)
  if (goodbye !== undefined) wire.post('goodbye', goodbye)
  wire.close()
}
