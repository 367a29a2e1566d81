import type { Role } from '../../membership/rights.js'
import type { Method } from '../../sync/wire/report.js'

export type { Role, Method }
export type { ImportCounts } from '../../store/commit/proposals.js'

export interface Abortable {
  readonly signal?: AbortSignal | undefined
}

/** The keys that meet all of these, in UTF-8 byte order. */
export interface KeySelection {
  readonly prefix?: string | undefined
  /** The lowest key, which is included. */
  readonly start?: string | undefined
  /** Only keys below this one. */
  readonly end?: string | undefined
}

export interface DeleteRangeOptions extends KeySelection, Abortable {
  /** Every key of the collection. Without it, a selection that is missing or empty is refused. */
  readonly all?: boolean | undefined
  /** Only count the keys. */
  readonly dryRun?: boolean | undefined
}

/** A key's winning value. */
export interface RawEntry {
  readonly key: string
  readonly value: Uint8Array
  /** The tag that a conditional write names. It covers all the key's versions, losers included. */
  readonly version: string
  readonly conflict: boolean
  /** Only if the value has a lifetime: when that ends, in milliseconds since 1970 by this node's clock. */
  readonly expiresAt?: number
  /** When it was written, in milliseconds since 1970 by the writer's own clock. Zero for a baseline. */
  readonly time: number
  /** The writer's id. Null is a baseline. */
  readonly writer: string | null
}

/** What an item gains when it is read across collections. */
export interface InCollection {
  readonly collection: string
}

/** What a key holds after a change. A key that changes again before the watcher reads on is told of once. */
export interface RawChange extends Omit<RawEntry, 'value' | 'time' | 'writer'> {
  /** Null if the key was deleted. */
  readonly value: Uint8Array | null
  /** The value is gone because its lifetime, or the collection's `max_age`, has ended. */
  readonly expired?: true
  /** Pass it as `since` to go on after this change. */
  readonly cursor: string
}

export interface ConflictVersion {
  /** Null is a delete. */
  readonly value: Uint8Array | null
  /** Null is a baseline. */
  readonly writer: string | null
  /** The name of the member that wrote it. Null if it has none, or is not known here. */
  readonly member: string | null
  /** Milliseconds since 1970 by the writer's own clock. Zero for a baseline. */
  readonly time: number
  /** Only if the value has a lifetime. */
  readonly expiresAt?: number
}

export interface Conflict {
  readonly key: string
  readonly version: string
  /** The winner first. */
  readonly versions: readonly ConflictVersion[]
}

export interface CollectionStatus {
  readonly keys: number
  readonly conflicts: number
  readonly digest: string
  /** With tombstones and the losers of conflicts. */
  readonly versions: number
  readonly tombstones: number
  /** Of keys and values. */
  readonly bytes: number
  /** Records that failed their hash, and have not been fetched again yet. */
  readonly damaged: number
  /** Writes made on this node that no other writer is known to have. */
  readonly undelivered: number
}

export interface CollectionInfo extends CollectionStatus {
  readonly name: string
}

export interface PeerStatus {
  readonly peerId: string
  readonly name: string | null
  readonly connected: boolean
  /** The digest that the peer last told, of all that the two share, equals this node's. */
  readonly inSync: boolean
  /** Whether records can move over the link. Not between two readers, or nodes that share no collection. */
  readonly canSync: boolean
  /** The reader of the two holds records that the writer lacks, and has all of the writer's. */
  readonly ahead: boolean
  /** The member would take undelivered writes of this node, which is linked to it or may dial it. */
  readonly owed: boolean
  /** How far its wall clock is ahead of this node's. Null unless it is linked, and has told its time. */
  readonly clockSkewMs: number | null
  readonly role: Role | null
  readonly address: string | null
  readonly direction: 'out' | 'in' | null
  readonly relayed: boolean
  /** On the link that is open now. */
  readonly sentBytes: number
  readonly receivedBytes: number
  /** The exchange that is moving records now. */
  readonly exchange: { readonly collection: string; readonly records: number; readonly expected: number } | null
  readonly error: string | null
}

export const problemCodes = [
  'REVOKED',
  'NO_GRANT',
  'JOINING',
  'REFUSED',
  'UNREACHABLE',
  'COPIED',
  'DUPLICATE_IDENTITY',
  'DISK_FULL',
  'DAMAGED',
  'UNDELIVERED',
  'AHEAD',
  'EMPTY_SUBSCRIPTION',
  'CLOCK_SKEW',
  'NAME_LOST',
  'OUTDATED',
  'SET_ASIDE',
  'CANNOT_FORGET',
  'TOMBSTONES',
] as const

export interface Problem {
  readonly code: (typeof problemCodes)[number]
  /** Names the cause and the way out. */
  readonly message: string
}

export interface SyncCounts {
  readonly recordsSent: number
  readonly recordsReceived: number
  /** Of those received: how many were here already, or superseded on arrival. */
  readonly recordsNeedless: number
  /** Values that were dropped because the peer had deleted and forgotten them. They are set aside for a while. */
  readonly dropped: number
  /** All that the sync protocol sent and received other than records. */
  readonly findingBytes: number
  readonly recordBytes: number
  readonly roundTrips: number
  readonly methods: readonly Method[]
}

export interface ExchangeStatus extends SyncCounts {
  readonly peerId: string
  readonly name: string | null
  readonly collection: string
  /** When it ended, in milliseconds since 1970. */
  readonly time: number
  readonly ms: number
  readonly error: string | null
  /** The `sync` that had begun it was interrupted, or ran out of time. */
  readonly cancelled: boolean
}

/** What a member is called, and what it may do. */
export interface MemberRights {
  /** Null if it has none, or has lost it to another member. */
  readonly name: string | null
  /** Whether it can invite, grant and revoke, as the founder can. */
  readonly admin: boolean
  /** Patterns, with the member's name filled in. It can also read what it can write. */
  readonly write: readonly string[]
  readonly read: readonly string[]
}

export interface StatusOptions {
  /** List only so many collections, the first by name. The totals still count all. */
  readonly maxCollections?: number | undefined
  /** List only so many peers, those with a link first. */
  readonly maxPeers?: number | undefined
}

export interface StatusTotals extends Omit<CollectionStatus, 'digest'> {
  readonly collections: number
  /** The other members that this node knows, and of those: how many are linked, in sync, and missing. */
  readonly peers: number
  readonly connected: number
  readonly inSync: number
  readonly missing: number
}

export interface Status extends MemberRights {
  readonly peerId: string
  /** Whether a daemon, or an open library node, is keeping links. */
  readonly running: boolean
  /** The process of a program that has the folder open and serves no API. Its links cannot be told from outside. */
  readonly program?: number
  /** "writer" if it may write any collection. Null if the node has been revoked, or has no grant yet after a reset. */
  readonly role: Role | null
  readonly founder: boolean
  readonly cluster: string
  readonly paused: boolean
  readonly addresses: readonly string[]
  readonly api: string | null
  /** The oldest wire protocol that this node speaks: 2 once the cluster has been upgraded. */
  readonly minProtocol: number
  /** The collections that this node syncs, as patterns. Null is all. */
  readonly subscriptions: readonly string[] | null
  /** The collections that this node uploads and does not keep, as patterns. */
  readonly sendOnly: readonly string[]
  /** The cluster's policy on how long data is kept. */
  readonly retention: readonly RetentionRule[]
  readonly collections: Readonly<Record<string, CollectionStatus>>
  readonly peers: readonly PeerStatus[]
  readonly totals: StatusTotals
  readonly problems: readonly Problem[]
  /** Since the node started, without the overhead of libp2p and TCP. */
  readonly traffic: {
    readonly sentBytes: number
    readonly receivedBytes: number
    /** By exchange or by push. */
    readonly recordsSent: number
    /** By exchange or by push, whether new or not. */
    readonly recordsReceived: number
  }
  /** The latest that found a difference or failed, newest first. */
  readonly exchanges: readonly ExchangeStatus[]
}

export interface SyncProgress {
  readonly records: number
  /** An estimate, which `records` may fall short of or pass. */
  readonly expected: number
  readonly bytes: number
}

export interface SyncOptions extends Abortable {
  /** A multiaddr, with or without a peer id, or `host:port`. That is dialled, and nothing else. */
  readonly address?: string | undefined
  readonly collection?: string | undefined
  readonly dryRun?: boolean | undefined
  /** On a reader: set aside what none of the writers that are reached has, and take their state. */
  readonly realign?: boolean | undefined
  /** A deadline for the whole sync. Without it, a sync goes on for as long as it makes progress. */
  readonly timeoutMs?: number | undefined
  readonly onProgress?: ((progress: SyncProgress) => void) | undefined
}

export interface WaitOptions extends Abortable {
  /** A minute by default. */
  readonly timeoutMs?: number | undefined
}

export interface DeliveryOptions extends WaitOptions {
  /** By default, the writes to every collection. */
  readonly collection?: string | undefined
}

export interface SetAside {
  readonly collection: string
  readonly records: number
  /** Their values, as JSON Lines that `import` reads. */
  readonly file: string
}

export interface SyncResult extends SyncCounts {
  /** False if a reader is ahead of its writer, or a dry run found a difference. A sync that is not confirmed throws. */
  readonly inSync: boolean
  /** The time of the exchanges, without dialling. */
  readonly ms: number
  readonly peers: readonly string[]
  /** Why each further peer that was tried could not be reached. */
  readonly unreachable: readonly string[]
  /** The collections in which writes made here before the sync are not delivered yet. */
  readonly undelivered: readonly string[]
  /** What the user should know although the sync succeeded, each a sentence. */
  readonly warnings: readonly string[]
  /** With `realign`. */
  readonly setAside?: readonly SetAside[]
  /** From a dry run: the versions that only this node has, and that only its peers have. */
  readonly toSend?: number
  readonly toReceive?: number
}

export interface UpgradeOptions {
  /** Go ahead although some members are not known to speak wire protocol 2. They are left out until they do. */
  readonly force?: boolean | undefined
}

/** In milliseconds, from a second up. What is left out stays as it is, or is decided by a wider pattern. */
export interface RetentionPeriods {
  readonly keepDeletesMs?: number | 'forever' | undefined
  readonly maxAgeMs?: number | 'forever' | undefined
}

export interface RetentionRule extends RetentionPeriods {
  readonly pattern: string
}

export interface RetainOptions extends RetentionPeriods, UpgradeOptions {}

/** A value that this node removed on a peer's word, and still keeps aside. */
export interface DroppedEntry {
  /** It rises in the order of dropping. */
  readonly id: number
  readonly collection: string
  readonly key: string
  readonly bytes: number
  /** In milliseconds since 1970. A baseline is kept with no time limit, and has null. */
  readonly droppedAt: number
  readonly keptUntil: number | null
}

export interface GrantOptions extends UpgradeOptions {
  /** Patterns, in which `{name}` stands for the member's name. Writing includes reading. */
  readonly write?: readonly string[] | undefined
  readonly read?: readonly string[] | undefined
  readonly name?: string | undefined
  /** All rights, and the power to invite, grant and revoke. Only the founder can give it. */
  readonly admin?: boolean | undefined
}

/** Rights are given by `role` and `collections`, by `write` and `read`, or by `admin`. `name` fixes the joiner's name. */
export interface InviteOptions extends GrantOptions {
  /** A writer by default. */
  readonly role?: Role | undefined
  /** Names, and not patterns. All by default. */
  readonly collections?: readonly string[] | undefined
  /** One by default. */
  readonly uses?: number | undefined
  /** A day by default. */
  readonly expiresInMs?: number | undefined
  /** Where the joiner reaches this node. By default, where it listens. */
  readonly addresses?: readonly string[] | undefined
}

export interface JoinOptions extends Abortable {
  /** By default the setting `name`, or else one made from the host's name. */
  readonly name?: string | undefined
}

export interface JoinResult extends MemberRights {
  readonly peerId: string
  readonly role: Role | null
  /** Null is all. */
  readonly collections: readonly string[] | null
  /** The node was a member of that cluster already, and the ticket was not used. */
  readonly alreadyMember: boolean
}

export interface MembersOptions {
  /** Only the members that are not linked, and have not been seen for this long. Zero is all that are not linked. */
  readonly silentForMs?: number | undefined
}

export interface Member extends MemberRights {
  readonly peerId: string
  /** Null if revoked. */
  readonly role: Role | null
  readonly revoked: boolean
  /** Null is all. */
  readonly collections: readonly string[] | null
  readonly addresses: readonly string[]
  readonly relay: boolean
  readonly self: boolean
  readonly founder: boolean
  readonly connected: boolean
  /** It is expected to be linked with this node, and has been silent for the setting `missing_after`. */
  readonly missing: boolean
  /** When this node last heard from it, and last found it in sync, in milliseconds since 1970. Null is never. */
  readonly lastSeen: number | null
  readonly lastInSync: number | null
  /** Why its last link to this node ended, or its last try at one. */
  readonly linkEnded: string | null
  /** Null until it has told, which a node of wire protocol 1 does not. */
  readonly release: string | null
  /** The newest wire protocol that it is known to speak. */
  readonly protocol: number
  /** How far its wall clock was ahead of this node's when it last told its time. */
  readonly clockSkewMs: number | null
}

export interface VerifyResult {
  /** Whether, after any repair, nothing is damaged or missing. */
  readonly ok: boolean
  readonly checked: number
  /** Records that are still damaged. A key is null where it cannot be read. */
  readonly damaged: readonly { readonly collection: string; readonly key: string | null }[]
  readonly repaired: number
  /** Other faults, each a sentence. */
  readonly problems: readonly string[]
}

export interface CompactResult {
  /** Of the store's file and its log together. */
  readonly bytesBefore: number
  readonly bytesAfter: number
}
