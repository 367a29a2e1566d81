import { relaysForAll } from '../../membership/concern.js'
import type { Membership } from '../../membership/membership.js'
import { subscribedTo } from '../../membership/notices.js'
import { hasOtherWriter } from '../../membership/takers.js'
import { limits } from '../../model/limits.js'
import { prefixOf, Scope } from '../../model/scope.js'
import type { Store } from '../../store/store.js'
import { capabilities, type Terms } from '../../sync/peer/terms.js'
import type { Hello } from '../../sync/wire/messages.generated.js'
import type { PeerChannel } from '../transport/transport.js'
import type { Greeting } from './handshake.js'

export type Subscribed = Readonly<Record<keyof Pick<Hello, 'subscriptions' | 'patterns'>, readonly string[]>>

/**
 * A node's subscriptions as its hello tells them, before it knows which protocol the peer speaks. Protocol 1 has no
 * patterns, so there they stand for the collections that this node holds already, and that the peer may read.
 */
export function tellSubscriptions(
  subscribe: readonly string[],
  store: Store,
  membership: Membership,
  peerId: string,
): Subscribed {
  const scope = subscribedTo(subscribe)
  if (scope.isAll) return { subscriptions: [], patterns: [] }
  if (subscribe.every((one) => prefixOf(one) === undefined)) return { subscriptions: subscribe, patterns: [] }
  const told = membership.oldestProtocol > 1 ? Scope.none : scope.and(membership.roster.rightsOf(peerId).read)
  const held = store.collections(told, limits.maxPatterns).map(({ name }) => name)
  return { subscriptions: [...new Set([...subscribe, ...held])].slice(0, limits.maxPatterns), patterns: subscribe }
}

/** Each side works the terms out from the grants that it has checked itself, whatever the other's code does. */
export function termsOf(
  { roster, peerId: self }: Membership,
  { peerId, isDialler, address }: PeerChannel,
  own: Subscribed & { readonly oneOff: boolean; readonly sendOnly: readonly string[] },
  { hello, protocol }: Greeting,
): Terms {
  const scopeOf = ({ subscriptions, patterns }: Subscribed): Scope =>
    protocol > 1 && patterns.length > 0 ? Scope.ofPatterns(patterns) : Scope.ofList(subscriptions)
  const [ours, theirs] = [roster.rightsOf(self), roster.rightsOf(peerId)]
  const readByBoth = ours.read.and(theirs.read).and(scopeOf(own)).and(scopeOf(hello))
  const [weWrite, peerWrites] = [readByBoth.and(ours.write), readByBoth.and(theirs.write)]
  const [ourOutboxes, theirOutboxes] = [own.sendOnly, hello.sendOnly].map((patterns) => Scope.ofPatterns(patterns))
  const outboxes = ourOutboxes.or(theirOutboxes)
  const [sends, takes] = [weWrite.without(outboxes), peerWrites.without(outboxes)]
  const uploads = weWrite.and(peerWrites).and(ourOutboxes).without(theirOutboxes)
  return {
    peerId,
    get label(): string {
      return roster.labelOf(peerId)
    },
    isDialler,
    protocol,
    sends,
    takes,
    shared: (sends.isEmpty && takes.isEmpty ? readByBoth : weWrite.or(peerWrites)).without(outboxes),
    uploads,
    accepts: weWrite.and(peerWrites).and(theirOutboxes).without(ourOutboxes),
    peerWriters: () => roster.cardOf(peerId)?.writers ?? [],
    peerIsConfined: !theirs.write.isAll,
    oneOff: own.oneOff || hello.oneOff,
    mayRest: !/\/wss?(\/|$)/.test(address),
    capabilities: commonCapabilities(hello),
    takesDelivery: (name) =>
      uploads.covers(name) || (sends.covers(name) && (takes.covers(name) || !hasOtherWriter(roster, self, name))),
  }
}

function commonCapabilities(hello: Hello): Terms['capabilities'] {
  return new Set(capabilities.filter((name) => hello.capabilities.includes(name)))
}

/** All that a member's standing adds to the terms of its links, and to the notices that it is owed. */
export function footingOf({ roster }: Membership, peerId: string): string {
  return JSON.stringify([roster.standingOf(peerId)?.access, relaysForAll(roster, peerId) && roster.isUpgraded])
}
