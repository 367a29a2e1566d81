import type { Role } from '../../membership/notices.js'
import type { Method } from '../../sync/wire/report.js'

export type { Role, Method }
export type { ImportCounts } from '../../store/commit/proposals.js'

export interface Abortable {
  readonly signal?: AbortSignal | undefined
}

/** A key's winning value. */
export interface RawEntry {
  readonly key: string
  readonly value: Uint8Array
  /** The tag that a conditional write names. It covers all the key's versions, losers included. */
  readonly version: string
  readonly conflict: boolean
}

/** What a key holds after a change. A key that changes again before the watcher reads on is told of once. */
export interface RawChange extends Omit<RawEntry, 'value'> {
  /** Null if the key was deleted. */
  readonly value: Uint8Array | null
  /** Pass it as `since` to go on after this change. */
  readonly cursor: string
}

export interface ConflictVersion {
  /** Null is a delete. */
  readonly value: Uint8Array | null
  /** Null is a baseline. */
  readonly writer: string | null
  /** Milliseconds since 1970 by the writer's own clock. Zero for a baseline. */
  readonly time: number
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
  /** Of keys and values. */
  readonly bytes: number
  /** Records that failed their hash, and have not been fetched again yet. */
  readonly damaged: number
  /** Writes made on this node that no other writer is known to have. */
  readonly undelivered: number
}

export interface PeerStatus {
  readonly peerId: string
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
  /** All that the sync protocol sent and received other than records. */
  readonly findingBytes: number
  readonly recordBytes: number
  readonly roundTrips: number
  readonly methods: readonly Method[]
}

export interface ExchangeStatus extends SyncCounts {
  readonly peerId: string
  readonly collection: string
  /** When it ended, in milliseconds since 1970. */
  readonly time: number
  readonly ms: number
  readonly error: string | null
}

export interface Status {
  readonly peerId: string
  /** Whether a daemon, or an open library node, is keeping links. */
  readonly running: boolean
  /** Null if the node has been revoked, or has no grant yet after a reset. */
  readonly role: Role | null
  readonly founder: boolean
  readonly cluster: string
  readonly paused: boolean
  readonly addresses: readonly string[]
  readonly api: string | null
  /** The collections that this node syncs. Null is all. */
  readonly subscriptions: readonly string[] | null
  readonly collections: Readonly<Record<string, CollectionStatus>>
  readonly peers: readonly PeerStatus[]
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

export interface InviteOptions {
  /** A writer by default. */
  readonly role?: Role | undefined
  /** All by default. */
  readonly collections?: readonly string[] | undefined
  /** One by default. */
  readonly uses?: number | undefined
  /** A day by default. */
  readonly expiresInMs?: number | undefined
  /** Where the joiner reaches this node. By default, where it listens. */
  readonly addresses?: readonly string[] | undefined
}

export interface JoinResult {
  readonly peerId: string
  readonly role: Role | null
  /** Null is all. */
  readonly collections: readonly string[] | null
  /** The node was a member of that cluster already, and the ticket was not used. */
  readonly alreadyMember: boolean
}

export interface Member {
  readonly peerId: string
  /** Null if revoked. */
  readonly role: Role | null
  readonly revoked: boolean
  /** Null is all. */
  readonly collections: readonly string[] | null
  readonly addresses: readonly string[]
  readonly relay: boolean
  readonly self: boolean
  readonly connected: boolean
  /** How far its wall clock is ahead of this node's. Null unless it is linked, and has told its time. */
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
