import { raceSignal } from 'race-signal'
import { defaultCollection } from '../../model/validation.js'
import type { Backend } from './backend.js'
import { type Collection, collectionOver } from './collection.js'
import { type JsonCollection, jsonCollectionOver } from './json-collection.js'
import { itemsOf } from './paging.js'
import { type Collections, readingOver } from './reading.js'
import { checkedRetain } from './retention-options.js'
import { checkedGrant, checkedInvite } from './rights-options.js'
import { knownOptions, type OptionNames, warnOfUnknown } from './known-options.js'
import type { Abortable, CollectionInfo, DroppedEntry, WaitOptions } from './types.js'
import { waitForSync } from './waiting.js'

/** A node, whether it runs in this process or is a daemon. */
export interface PeelsyncNode extends Omit<Backend, 'data'> {
  /** The collection `default` unless named. It need not exist yet. */
  collection(name?: string): Collection
  /** The same collection, with values that are JSON of one type. */
  jsonCollection<T>(name?: string): JsonCollection<T>
  /** Reads all the collections of a pattern at once. */
  across(pattern: string): Collections
  /** Those that hold records, in order of name. All by default. */
  collections(pattern?: string): AsyncIterable<CollectionInfo>
  /** The values that this node removed on a peer's word, and still keeps aside, oldest first. */
  dropped(): AsyncIterable<DroppedEntry>
  /** Removes all of those for good, and gives their number. */
  clearDropped(): Promise<number>
  /** As `close`, for `await using`. */
  [Symbol.asyncDispose](): Promise<void>
  /**
   * Resolves once the node has a link over which records can move, every such peer's digest equals its own, and no
   * write is left for a member that it may dial. It starts no exchange itself.
   */
  waitForSync(options?: WaitOptions): Promise<void>
}

/** Each call of a node that takes options, with their type. A call that is added to the node shows up here by itself. */
type OptionsByCall = {
  [Call in keyof PeelsyncNode as OptionsOf<Call> extends never ? never : Call]: OptionsOf<Call>
}
type OptionsOf<Call extends keyof PeelsyncNode> = Extract<Parameters<PeelsyncNode[Call]>[number], object>

/** `invite`, `grant` and `retain` have tables of their own, since they refuse what these only warn of. */
const optionNames: {
  [Call in Exclude<keyof OptionsByCall, 'invite' | 'grant' | 'retain'>]: OptionNames<OptionsByCall[Call]>
} = {
  sync: {
    address: true,
    collection: true,
    dryRun: true,
    realign: true,
    timeoutMs: true,
    onProgress: true,
    signal: true,
  },
  waitForDelivery: { collection: true, timeoutMs: true, signal: true },
  join: { name: true, signal: true },
  status: { maxCollections: true, maxPeers: true },
  members: { silentForMs: true },
  upgrade: { force: true },
  resetIdentity: { keep: true },
  verify: { repair: true, signal: true },
  compact: { signal: true },
  waitForSync: { timeoutMs: true, signal: true },
}

/** The known options of a call. One that is aborted already does nothing, whatever the state of the node. */
function admit<Options extends Abortable>(
  call: string,
  given: Options | undefined,
  names: NoInfer<OptionNames<Options>>,
): Options {
  const options = knownOptions(call, given, names)
  options.signal?.throwIfAborted()
  return options
}

/** The public face of a backend. It holds nothing else, so nothing else becomes a promise to users. */
export function handleOf(backend: Backend): PeelsyncNode {
  return {
    collection: (name = defaultCollection) => collectionOver(backend, name),
    jsonCollection: (name = defaultCollection) => jsonCollectionOver(collectionOver(backend, name)),
    across: (pattern) => readingOver(backend.data, { pattern }) as Collections,
    collections: (pattern) =>
      itemsOf(
        ({ after }) => backend.data.collections({ pattern, after }),
        {},
        (one) => one,
      ),
    dropped: () =>
      itemsOf(
        ({ after }) => backend.data.dropped({ after }),
        {},
        (one) => one,
      ),
    clearDropped: () => backend.data.clearDropped(),
    retention: () => backend.retention(),
    retain: async (pattern, options) => backend.retain(pattern, checkedRetain(options)),
    closeWriter: (pattern, writer) => backend.closeWriter(pattern, writer),
    status: (options) => backend.status(knownOptions('status', options, optionNames.status)),
    sync: async (options) => backend.sync(admit('sync', options, optionNames.sync)),
    waitForDelivery: async (options) =>
      backend.waitForDelivery(admit('waitForDelivery', options, optionNames.waitForDelivery)),
    invite: async (options) => backend.invite(checkedInvite(options)),
    join: async (ticket, options) => backend.join(ticket, admit('join', options, optionNames.join)),
    members: (options) => backend.members(knownOptions('members', options, optionNames.members)),
    grant: async (member, options) => backend.grant(member, checkedGrant(member, options)),
    upgrade: (options) => backend.upgrade(knownOptions('upgrade', options, optionNames.upgrade)),
    revoke: (target) => backend.revoke(target),
    resetIdentity(options) {
      // Passed on whole: a daemon refuses a misspelt `keep`, and a reset cannot be undone.
      warnOfUnknown('resetIdentity', options, optionNames.resetIdentity)
      return backend.resetIdentity(options)
    },
    pause: () => backend.pause(),
    resume: () => backend.resume(),
    verify: async (options) => backend.verify(admit('verify', options, optionNames.verify)),
    compact: async (options) => backend.compact(admit('compact', options, optionNames.compact)),
    close: () => backend.close(),
    [Symbol.asyncDispose]: () => backend.close(),
    waitForSync: async (options) =>
      raceSignal(waitForSync(backend, admit('waitForSync', options, optionNames.waitForSync)), options?.signal),
  }
}
