import { peerIdOf } from '../../membership/keys.js'
import { storedIdentity } from '../../membership/membership.js'
import type { Roster } from '../../membership/roster.js'
import { messageOf } from '../../model/errors.js'
import { toHex } from '../../model/hash.js'
import { defaultCollection } from '../../model/validation.js'
import type { Link } from '../../network/link/link.js'
import { isRelayed, withPeerId } from '../../network/transport/transport.js'
import type { Store } from '../../store/store.js'
import type { Costs } from '../../sync/wire/report.js'
import type { Networking } from '../online/networking.js'
import { isPaused, type Presence } from '../online/presence.js'
import type { CollectionStatus, Member, PeerStatus, Status, SyncCounts } from '../public/types.js'
import { problemsOf } from './problems.js'

export interface StatusSource {
  readonly store: Store
  readonly roster: Roster
  readonly founder: boolean
  readonly subscribe: readonly string[]
  /** Undefined unless the node is keeping links. */
  readonly networking: Networking | undefined
}

export function statusSourceOf({ folder, membership, networking, options }: Presence): StatusSource {
  const { roster, root } = membership
  const { settings, keepsLinks } = options
  const founder = root !== undefined
  return {
    store: folder.store,
    roster,
    founder,
    subscribe: settings.subscribe,
    networking: keepsLinks ? networking : undefined,
  }
}

export function statusOf(source: StatusSource): Status {
  const { store, roster, networking, subscribe } = source
  const { peer, cluster } = storedIdentity(store.meta)
  const peerId = peerIdOf(peer)
  const grant = roster.grantOf(peerId)
  const granted = grant?.collections ?? []
  const names = new Set([defaultCollection, ...store.collections().map(({ name }) => name)])
  const { traffic, totals, pushed } = networking?.replicator ?? {}
  return {
    peerId,
    running: networking !== undefined,
    role: grant?.role ?? null,
    founder: source.founder,
    cluster: peerIdOf(cluster),
    paused: isPaused(store),
    addresses: networking?.transport.addresses().map((address) => withPeerId(address, peerId)) ?? [],
    api: null,
    subscriptions:
      granted.length === 0 ? orNull(subscribe) : granted.filter((name) => orNull(subscribe)?.includes(name) ?? true),
    collections: Object.fromEntries([...names].sort().map((name) => [name, collectionStatus(store, name)])),
    peers: peersOf(source, peerId),
    problems: problemsOf(source, peerId),
    traffic: {
      sentBytes: traffic?.sentBytes ?? 0,
      receivedBytes: traffic?.receivedBytes ?? 0,
      recordsSent: (totals?.recordsSent ?? 0) + (pushed?.sent ?? 0),
      recordsReceived: (totals?.recordsReceived ?? 0) + (pushed?.received ?? 0),
    },
    exchanges: (networking?.recent ?? []).map(({ costs, error, ms, ...rest }) => ({
      peerId: rest.peerId,
      collection: rest.collection,
      time: rest.time,
      ...countsOf(costs),
      ms: Math.round(ms),
      error: error === undefined ? null : messageOf(error),
    })),
  }
}

export function membersOf({ store, roster, networking }: StatusSource): Member[] {
  const self = peerIdOf(storedIdentity(store.meta).peer)
  return roster.allGrants().map(({ peerId, role, collections }) => ({
    peerId,
    role: role ?? null,
    revoked: role === undefined,
    collections: orNull(collections),
    addresses: roster.cardOf(peerId)?.addresses.map((address) => withPeerId(address, peerId)) ?? [],
    relay: roster.cardOf(peerId)?.relay ?? false,
    self: peerId === self,
    connected: networking?.mesh.links.to(peerId) !== undefined,
    clockSkewMs: networking?.mesh.links.to(peerId)?.sync.clock.skewMs ?? null,
  }))
}

export function countsOf({ toSend: _toSend, toReceive: _toReceive, ...counts }: Costs): SyncCounts {
  return counts
}

export function orNull(names: readonly string[]): readonly string[] | null {
  return names.length === 0 ? null : names
}

function collectionStatus(store: Store, name: string): CollectionStatus {
  const collection = store.collection(name)
  const { keys, conflicts, digest, versions, bytes } = collection
  const [damaged, undelivered] = [store.damage.keysIn(collection).length, store.deliveries.undelivered(name)]
  return { keys, conflicts, digest: toHex(digest), versions, bytes, damaged, undelivered }
}

/** Every other member, those with a link first. */
function peersOf({ roster, networking }: StatusSource, self: string): PeerStatus[] {
  const errors = new Map(networking?.mesh.neighbours.failures().map(({ peerId, error }) => [peerId, error]))
  const others = roster.allGrants().filter(({ peerId, role }) => peerId !== self && role !== undefined)
  const owed = networking?.mesh.owedPeers() ?? new Set()
  return others
    .map(({ peerId, role }) => {
      const link = networking?.mesh.links.to(peerId)
      const error = link === undefined ? errors.get(peerId) : link.sync.lastError
      return {
        peerId,
        role: role ?? null,
        ...linkStatus(link),
        owed: owed.has(peerId),
        error: error === undefined ? null : messageOf(error),
      }
    })
    .sort((a, b) => Number(b.connected) - Number(a.connected))
}

function linkStatus(link: Link | undefined): Omit<PeerStatus, 'peerId' | 'role' | 'owed' | 'error'> {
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
