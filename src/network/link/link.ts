import '../transport/polyfill.js'
import type { Membership } from '../../membership/membership.js'
import { covers, type Grant, type Notice } from '../../membership/notices.js'
import { takersOf } from '../../membership/takers.js'
import { malformed } from '../../model/bytes.js'
import type { LinkSync } from '../../sync/link-sync.js'
import { capabilities, type Terms } from '../../sync/peer/terms.js'
import type { Replicator } from '../../sync/replicator.js'
import { queueLimits } from '../../sync/wire/queue-limits.js'
import type { Wire } from '../../sync/wire/wire.js'
import type { PeerChannel } from '../transport/transport.js'
import { goodbyeFor } from './goodbye.js'
import { type Greeting, noticeFrames, receive } from './handshake.js'

export interface LinkParts extends Greeting {
  readonly channel: PeerChannel
  readonly wire: Wire
  readonly membership: Membership
  readonly replicator: Replicator
  readonly subscriptions: readonly string[]
  readonly oneOff: boolean
  readonly openedAtMs: number
}

/** An authenticated stream to a neighbour, from the end of its handshake to its close. */
export class Link {
  readonly peerId: string
  readonly channel: PeerChannel
  readonly wire: Wire
  readonly sync: LinkSync
  readonly grant: Grant
  /** Tells one run of the peer from another, and so a restart from a copy. */
  readonly instance: Uint8Array
  readonly openedAtMs: number
  /** Resolves, with the reason, once the link has ended and let go of the store. */
  readonly closed: Promise<unknown>
  isOpen = true
  private readonly parts: LinkParts
  private readonly ending = Promise.withResolvers<unknown>()

  constructor(parts: LinkParts) {
    const { channel, wire, grant, hello, replicator } = parts
    this.parts = parts
    this.peerId = channel.peerId
    this.channel = channel
    this.wire = wire
    this.grant = grant
    this.instance = Uint8Array.from(hello.instance)
    this.openedAtMs = parts.openedAtMs
    this.closed = this.ending.promise
    this.sync = replicator.attach(termsOf(parts), wire, parts.clock)
    this.sync.failed.listen((error) => this.close(error))
    this.read().catch((error: unknown) => this.close(error))
  }

  sendNotices(notices: readonly Notice[]): void {
    if (this.wire.backlogBytes > queueLimits.maxBytes) this.close(malformed('the peer does not read'))
    else if (notices.length > 0) for (const frame of noticeFrames(notices)) this.wire.post('notices', frame)
  }

  close(reason: unknown): void {
    if (!this.isOpen) return
    this.isOpen = false
    // The goodbye goes ahead of the running exchange's abort, since it is the better explanation.
    hangUp(this.wire, reason)
    this.parts.replicator.detach(this.sync, reason).then(() => this.ending.resolve(reason), this.ending.resolve)
  }

  private async read(): Promise<void> {
    for (;;) {
      const incoming = await receive(this.wire)
      if (!this.isOpen) return
      const { message } = incoming
      if (message.kind === 'notices') this.parts.membership.roster.accept(message.body.notices, this.peerId)
      else await this.sync.handle(incoming)
    }
  }
}

export function hangUp(wire: Wire, reason: unknown): void {
  const goodbye = goodbyeFor(reason)
  if (goodbye !== undefined) wire.post('goodbye', goodbye)
  wire.close()
}

/** Each side works the terms out from the grants that it has checked itself, whatever the other's code does. */
function termsOf({ channel, grant, hello, membership, subscriptions, oneOff }: LinkParts): Terms {
  const { peerId, isDialler } = channel
  const lists = [grant.collections, hello.subscriptions, membership.grant?.collections ?? [], subscriptions]
  const shares = (name: string): boolean => lists.every((list) => covers(list, name))
  const weMaySend = membership.grant?.role === 'writer'
  const peerMaySend = grant.role === 'writer'
  const isTaker = (name: string): boolean =>
    peerMaySend || takersOf(membership.roster, membership.peerId, name).includes(peerId)
  return {
    peerId,
    isDialler,
    weMaySend,
    peerMaySend,
    oneOff: oneOff || hello.oneOff,
    capabilities: new Set(capabilities.filter((name) => hello.capabilities.includes(name))),
    sharesNothing: lists.some((list) => list.length > 0 && !list.some(shares)),
    shares,
    takesDelivery: (name) => weMaySend && shares(name) && isTaker(name),
  }
}
