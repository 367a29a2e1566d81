// A daemon runs on after an upgrade until it is restarted. These fill in what the first release's replies lack.
// It ignores the query of a status or a list of members, so that is applied here.
import { asPatterns } from '../../membership/rights.js'
import { failure, hasCode, type PeelsyncError } from '../../model/errors.js'
import type {
  CollectionStatus,
  ExchangeStatus,
  InviteOptions,
  JoinResult,
  Member,
  MemberRights,
  MembersOptions,
  PeerStatus,
  Status,
  StatusOptions,
  StatusTotals,
  SyncResult,
  UpgradeOptions,
} from '../../node/public/types.js'

type OlderGrant = Pick<Member, 'peerId' | 'role' | 'collections'>
export type OlderMember = OlderGrant & Pick<Member, 'revoked' | 'addresses' | 'relay' | 'self' | 'connected'>
export type OlderJoinResult = Omit<JoinResult, keyof MemberRights>

export interface OlderStatus extends Omit<
  Status,
  keyof MemberRights | 'minProtocol' | 'sendOnly' | 'retention' | 'totals' | 'peers' | 'exchanges'
> {
  readonly peers: readonly Omit<PeerStatus, 'name' | 'canSync' | 'ahead' | 'owed' | 'clockSkewMs'>[]
  readonly exchanges: readonly Omit<ExchangeStatus, 'name' | 'dropped' | 'cancelled'>[]
}

/** An empty list is the same from either release. */
export function areCurrent(members: Member[] | OlderMember[]): members is Member[] {
  return members.every((member) => 'protocol' in member)
}

/** The counts of undelivered writes stay out: such a daemon keeps none, and zero would be a false report. */
export function completeStatus(
  status: OlderStatus,
  members: readonly OlderMember[],
  { maxCollections = Infinity, maxPeers = Infinity }: StatusOptions,
): Status {
  if (!(maxCollections >= 0 && maxPeers >= 0)) throw belowZero()
  const own = members.find(({ self }) => self) ?? { role: null, collections: null }
  const peers = status.peers.map((peer) => ({
    name: null,
    canSync: peer.connected,
    ahead: false,
    owed: false,
    clockSkewMs: null,
    ...peer,
  }))
  const collections = Object.entries(status.collections)
    .map(([name, held]) => [name, { ...held, tombstones: held.versions - held.keys - held.conflicts }] as const)
    .sort(([a], [b]) => (a < b ? -1 : 1))
  return {
    ...status,
    ...rightsOf(own, status.founder),
    minProtocol: 1,
    sendOnly: [],
    retention: [],
    collections: Object.fromEntries(collections.slice(0, maxCollections)),
    peers: peers.toSorted((a, b) => Number(b.connected) - Number(a.connected)).slice(0, maxPeers),
    totals: totalsOf(status) as StatusTotals,
    exchanges: status.exchanges.map((exchange) => ({ ...exchange, name: null, dropped: 0, cancelled: false })),
  }
}

/** Such a daemon knows of a member only whether it is linked now, and of the founder only whether that is itself. */
export function completeMembers(
  members: readonly OlderMember[],
  status: OlderStatus,
  { silentForMs }: MembersOptions,
): Member[] {
  if (silentForMs !== undefined && silentForMs !== 0) throw silentForMs > 0 ? restartIt() : belowZero()
  const inSync = new Set(status.peers.filter((peer) => peer.inSync).map(({ peerId }) => peerId))
  const now = Date.now()
  return members
    .filter(({ self, revoked, connected }) => silentForMs === undefined || !(self || revoked || connected))
    .map((member) => ({
      clockSkewMs: null,
      ...member,
      ...rightsOf(member, member.self && status.founder),
      founder: member.self && status.founder,
      missing: false,
      lastSeen: member.connected ? now : null,
      lastInSync: inSync.has(member.peerId) ? now : null,
      linkEnded: null,
      release: null,
      protocol: 1,
    }))
}

export function completeJoinResult(result: JoinResult | OlderJoinResult): JoinResult {
  return { ...rightsOf(result, false), ...result }
}

export function completeSyncResult(result: SyncResult): SyncResult {
  const warning = 'The daemon is of an older release, and does not check that writes are delivered. Restart it.'
  const defaults: Partial<SyncResult> = { dropped: 0, undelivered: [], warnings: [warning] }
  return { ...defaults, ...result }
}

/** Such a daemon refuses a flag that it does not know, even where the flag would change nothing. */
export function withoutIdleFlags({ admin, force, ...rest }: InviteOptions): InviteOptions {
  const mayUpgrade = admin === true || (rest.write ?? rest.read) !== undefined
  return { ...rest, ...(admin && { admin }), ...(force && mayUpgrade && { force }) }
}

/** Likewise for a write, where only a lifetime can need it. */
export function forcingLifetimes(
  writes: readonly { readonly ttlMs?: number | undefined }[],
  { force }: UpgradeOptions,
): UpgradeOptions {
  return force && writes.some(({ ttlMs }) => ttlMs !== undefined) ? { force } : {}
}

/** Such a daemon does not tell when an entry was written, or by whom. */
export const unknownOrigin = { time: 0, writer: null } as const

const unknownToIt =
  /no such route|Unrecognized keys?: "(realign|write|read|name|admin|force|start|end|reverse|ttlMs|values)"/

/** Such a daemon takes a route or an option that it does not know for a mistake of the caller's. */
export function explainOlderDaemon(error: unknown): never {
  throw hasCode(error, 'INVALID_INPUT') && unknownToIt.test(error.message) ? restartIt(error) : error
}

/** It asks for an upgrade at a ticket that this release can read, when all that it lacks is the restart. */
export function explainOlderJoin(error: unknown, ticket: string): never {
  if (hasCode(error, 'UNSUPPORTED_VERSION') && /^\s*peelsync2_/.test(ticket) && error.message.startsWith('The ticket'))
    throw restartIt(error)
  explainOlderDaemon(error)
}

function restartIt(cause?: unknown): PeelsyncError {
  return failure('UNSUPPORTED_VERSION', 'The daemon is of an older release, which cannot do this. Restart it.', cause)
}

function belowZero(): PeelsyncError {
  return failure('INVALID_INPUT', 'A count or a time must be a number from 0 up.')
}

function rightsOf({ role, collections }: Omit<OlderGrant, 'peerId'>, admin: boolean): MemberRights {
  const patterns = role === null ? { write: [], read: [] } : asPatterns({ role, collections: collections ?? [] })
  return { name: null, admin, ...patterns }
}

function totalsOf({ collections, peers }: OlderStatus): Omit<StatusTotals, 'undelivered'> {
  const held = Object.values(collections).filter(({ versions, damaged }) => versions + damaged > 0)
  const sum = (field: Exclude<keyof CollectionStatus, 'digest'>): number =>
    held.reduce((total, one) => total + one[field], 0)
  return {
    collections: held.length,
    keys: sum('keys'),
    conflicts: sum('conflicts'),
    versions: sum('versions'),
    tombstones: sum('versions') - sum('keys') - sum('conflicts'),
    bytes: sum('bytes'),
    damaged: sum('damaged'),
    peers: peers.length,
    connected: peers.filter((peer) => peer.connected).length,
    inSync: peers.filter((peer) => peer.inSync).length,
    missing: 0,
  }
}
