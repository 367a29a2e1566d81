import { peerIdOf } from '../../membership/keys.js'
import { oldestProtocolOf, storedIdentity } from '../../membership/membership.js'
import { subscribedTo } from '../../membership/notices.js'
import { failure, messageOf } from '../../model/errors.js'
import { Scope } from '../../model/scope.js'
import { defaultCollection } from '../../model/validation.js'
import type { Link } from '../../network/link/link.js'
import { isRelayed, withPeerId } from '../../network/transport/transport.js'
import type { CollectionState } from '../../store/tables/catalog.js'
import type { Costs } from '../../sync/wire/report.js'
import { collectionStatus, heldCollections, livingConflictsIn } from '../data/collection-totals.js'
import { isPaused } from '../online/presence.js'
import type { PeerStatus, Status, StatusOptions, StatusTotals, SyncCounts } from '../public/types.js'
import { failingPeers, isMissing, rightsShown } from './members.js'
import { problemsOf } from './problems.js'
import { rulesIn } from './retention.js'
import type { StatusSource } from './source.js'

/** A stall has the same code, so only the words tell the two apart. */
const cancelledMessage = 'The sync was cancelled.'

export function statusOf(
  source: StatusSource,
  { maxCollections = Infinity, maxPeers = Infinity }: StatusOptions,
): Status {
  if (!(maxCollections >= 0 && maxPeers >= 0))
    throw failure('INVALID_INPUT', 'The most to list must be a number from 0 up.')
  const { store, roster, self, networking, settings } = source
  const { collections: _granted, ...rights } = rightsShown(roster, self)
  const synced = (roster.isMember(self) ? roster.rightsOf(self).read : Scope.all).and(subscribedTo(settings.subscribe))
  const held = heldCollections(store)
  const names = maxCollections === 0 ? [] : [...new Set([defaultCollection, ...held.map(({ name }) => name)])].sort()
  const peers = peersOf(source)
  const { traffic, totals, pushed } = networking?.replicator ?? {}
  return {
    peerId: self,
    ...rights,
    running: networking !== undefined,
    founder: source.founder,
    cluster: peerIdOf(storedIdentity(store.meta).cluster),
    paused: isPaused(store),
    addresses: networking?.transport.addresses().map((address) => withPeerId(address, self)) ?? [],
    api: null,
    minProtocol: oldestProtocolOf(roster, store),
    subscriptions: synced.isAll ? null : synced.patterns,
    sendOnly: settings.sendOnly,
    retention: rulesIn(roster),
    collections: Object.fromEntries(
      names.slice(0, maxCollections).map((name) => [name, collectionStatus(store, name)]),
    ),
    peers: peers.slice(0, maxPeers),
    totals: totalsOf(source, held, peers),
    problems: problemsOf(source),
    traffic: {
      sentBytes: traffic?.sentBytes ?? 0,
      receivedBytes: traffic?.receivedBytes ?? 0,
      recordsSent: (totals?.recordsSent ?? 0) + (pushed?.sent ?? 0),
      recordsReceived: (totals?.recordsReceived ?? 0) + (pushed?.received ?? 0),
    },
    exchanges: (networking?.recent ?? []).map(({ costs, error, ms, ...rest }) => ({
      peerId: rest.peerId,
      name: roster.nameOf(rest.peerId) ?? null,
      collection: rest.collection,
      time: rest.time,
      ...countsOf(costs),
      ms: Math.round(ms),
      error: error === undefined ? null : messageOf(error),
      cancelled: error !== undefined && messageOf(error) === cancelledMessage,
    })),
  }
}

export function countsOf({ toSend: _toSend, toReceive: _toReceive, ...counts }: Costs): SyncCounts {
  return counts
}

function totalsOf(source: StatusSource, held: readonly CollectionState[], peers: readonly PeerStatus[]): StatusTotals {
  const { damage, deliveries, history } = source.store
  const failing = failingPeers(source)
  const sum = (count: (collection: CollectionState) => number): number =>
    held.reduce((total, one) => total + count(one), 0)
  return {
    collections: held.length,
    keys: sum((one) => history.livingKeysIn(one)),
    conflicts: sum((one) => livingConflictsIn(source.store, one)),
    versions: sum(({ versions }) => versions),
    tombstones: sum((one) => history.tombstonesIn(one)),
    bytes: sum(({ bytes }) => bytes),
    damaged: damage.any ? sum((one) => damage.keysIn(one).length) : 0,
    undelivered: deliveries.total,
    peers: peers.length,
    connected: peers.filter((peer) => peer.connected).length,
    inSync: peers.filter((peer) => peer.inSync).length,
    missing: peers.filter(({ peerId }) => isMissing(source, peerId, failing)).length,
  }
}

/** Every other member, those with a link first. */
function peersOf({ roster, self, networking }: StatusSource): PeerStatus[] {
  const errors = new Map(networking?.mesh.neighbours.failures().map(({ peerId, error }) => [peerId, error]))
  const others = roster.allGrants().filter(({ peerId }) => peerId !== self && roster.isMember(peerId))
  const owed = networking?.mesh.owedPeers() ?? new Set()
  return others
    .map(({ peerId }): PeerStatus => {
      const link = networking?.mesh.links.to(peerId)
      const error = link === undefined ? errors.get(peerId) : link.sync.lastError
      return {
        peerId,
        name: roster.nameOf(peerId) ?? null,
        role: roster.rightsOf(peerId).write.isEmpty ? 'reader' : 'writer',
        ...linkStatus(link),
        owed: owed.has(peerId),
        error: error === undefined ? null : messageOf(error),
      }
    })
    .sort((a, b) => Number(b.connected) - Number(a.connected))
}

function linkStatus(link: Link | undefined): Omit<PeerStatus, 'peerId' | 'name' | 'role' | 'owed' | 'error'> {
  const exchange = link?.sync.exchanges.current
  const records = (exchange?.costs.recordsSent ?? 0) + (exchange?.costs.recordsReceived ?? 0)
  return {
    connected: link !== undefined,
    inSync: link?.sync.agreement.inSync ?? false,
    canSync: link?.sync.canSync(undefined) ?? false,
    ahead: link?.sync.agreement.readerIsAhead ?? false,
    clockSkewMs: link?.sync.clock.skewMs ?? null,
    address: link?.channel.address ?? null,
    direction: link === undefined ? null : link.channel.isDialler ? 'out' : 'in',
    relayed: isRelayed(link?.channel.address ?? ''),
    sentBytes: link?.wire.traffic.sentBytes ?? 0,
    receivedBytes: link?.wire.traffic.receivedBytes ?? 0,
    exchange: exchange?.expectedRecords
      ? { collection: exchange.collection, records, expected: exchange.expectedRecords }
      : null,
  }
}
