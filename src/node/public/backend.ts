import type { Write } from '../../store/commit/proposals.js'
import type {
  Abortable,
  CollectionInfo,
  CompactResult,
  Conflict,
  DeleteRangeOptions,
  DeliveryOptions,
  DroppedEntry,
  GrantOptions,
  ImportCounts,
  InCollection,
  JoinOptions,
  MembersOptions,
  StatusOptions,
  UpgradeOptions,
  InviteOptions,
  JoinResult,
  KeySelection,
  Member,
  RawChange,
  RawEntry,
  RetainOptions,
  RetentionRule,
  Status,
  SyncOptions,
  SyncResult,
  VerifyResult,
} from './types.js'

/** A collection by its name, or all those of a pattern, in order of name. Items of the latter say where they are from. */
export type Target = string | { readonly pattern: string }
export type Found<Item> = Item & Partial<InCollection>

export interface CollectionsRequest extends Pick<PageRequest, 'after' | 'limit'> {
  /** All by default. */
  readonly pattern?: string | undefined
  /** Only the names that contain this, in upper or lower case. */
  readonly search?: string | undefined
}

export interface PageRequest extends KeySelection {
  /** Go on after this key, in the direction of the listing. Across collections, only a page's `next` will do. */
  readonly after?: string | undefined
  readonly reverse?: boolean | undefined
  /** At most this many items. A page also ends at about a megabyte. */
  readonly limit?: number | undefined
}

export type ConflictsRequest = Pick<PageRequest, 'prefix' | 'after' | 'limit'>

/** It counts what the same listing would give, up to `limit` in all. */
export type CountRequest = PageRequest & Abortable

export interface Page<Item> {
  readonly items: Item[]
  /** The `after` of the next page, or undefined at the end. A page can be empty and not be the last. */
  readonly next: string | undefined
}

export interface ChangesRequest extends Abortable {
  readonly prefix?: string | undefined
  readonly since: string
  /** The caller will not look at values, so they may come empty. */
  readonly keysOnly?: boolean | undefined
  /** Is given the cursor after changes that were left out. An older one goes stale once a delete among them is forgotten. */
  readonly onPassed?: ((cursor: string) => unknown) | undefined
}

export interface DataBackend {
  read(collection: string, key: string): Promise<RawEntry | undefined>
  /** One atomic commit. Gives the new tag of each write's key. */
  write(collection: string, writes: readonly Write[], options?: UpgradeOptions): Promise<string[]>
  /** One commit of an import: a value that is already there is not written again. */
  load(
    collection: string,
    entries: readonly { key: string; value: Uint8Array; ttlMs?: number | undefined }[],
    baseline: boolean,
    options?: UpgradeOptions,
  ): Promise<ImportCounts>
  page(target: Target, request: PageRequest): Promise<Page<Found<RawEntry>>>
  count(target: Target, request: CountRequest): Promise<number>
  /** Many commits. Gives the number of keys that had a value. */
  deleteRange(collection: string, options: DeleteRangeOptions): Promise<number>
  conflicts(target: Target, request: ConflictsRequest): Promise<Page<Found<Conflict>>>
  /** Those that hold records, in order of name. */
  collections(request: CollectionsRequest): Promise<Page<CollectionInfo>>
  /** The present, for `changes`. It is taken before any write that is asked for after this call. */
  cursor(): Promise<string>
  /**
   * Endless, until the signal aborts, which throws, or the node closes, which ends it. The cursor "0" is the
   * beginning. Nothing is buffered for a slow reader.
   */
  changes(target: Target, request: ChangesRequest): AsyncIterable<Found<RawChange>>
  /** The values that are set aside, oldest first. */
  dropped(request: Pick<PageRequest, 'after'>): Promise<Page<DroppedEntry>>
  droppedValue(collection: string, key: string): Promise<Uint8Array>
  /** Writes the value anew, unless the key has one by now. Gives its tag. */
  restoreDropped(collection: string, key: string): Promise<string>
  /** Gives how many there were. */
  clearDropped(): Promise<number>
}

/** All that a node can be asked, in this process or through its daemon's API. Both behave the same. */
export interface Backend {
  readonly data: DataBackend
  status(options?: StatusOptions): Promise<Status>
  sync(options?: SyncOptions): Promise<SyncResult>
  /** Resolves once another node has on disk every write that was acknowledged here before the call. It syncs if need be. */
  waitForDelivery(options?: DeliveryOptions): Promise<void>
  invite(options?: InviteOptions): Promise<string>
  join(ticket: string, options?: JoinOptions): Promise<JoinResult>
  members(options?: MembersOptions): Promise<Member[]>
  /** Replaces the rights of a member, given by name or peer id. With only a name, its rights stay. */
  grant(member: string, options: GrantOptions): Promise<Member>
  /** On the founder: makes the whole cluster speak wire protocol 2 only. The first use of a pattern or an admin does too. */
  upgrade(options?: UpgradeOptions): Promise<void>
  /** The cluster's policy on how long data is kept, in order of pattern. */
  retention(): Promise<RetentionRule[]>
  /** On an admin: sets the given periods for a pattern, and gives the whole policy. */
  retain(pattern: string, options: RetainOptions): Promise<RetentionRule[]>
  /**
   * On an admin: declares that nothing is missing of what a member, or one writer id, wrote. Gives the collections in
   * which that changed anything.
   */
  closeWriter(pattern: string, writer: string): Promise<string[]>
  /** Takes a name, a peer id or a ticket. */
  revoke(target: string): Promise<void>
  /** With `keep`, the folder was moved and not copied: the identity stays, and the warning goes. */
  resetIdentity(options?: { readonly keep?: boolean | undefined }): Promise<{ peerId: string; needsTicket: boolean }>
  pause(): Promise<void>
  resume(): Promise<void>
  verify(options?: Abortable & { readonly repair?: boolean | undefined }): Promise<VerifyResult>
  /** Gives the store's unused space back to the disk now. A node also does so by itself once there is much of it. */
  compact(options?: Abortable): Promise<CompactResult>
  close(): Promise<void>
}
