// The reads that one collection and a pattern of collections have alike.
import { raceSignal } from 'race-signal'
import type { DataBackend, Target } from './backend.js'
import { knownOptions, type OptionNames } from './known-options.js'
import { itemsOf } from './paging.js'
import { checkFlags, checkTarget } from './selection.js'
import type { Abortable, Conflict, InCollection, KeySelection } from './types.js'
import { type Change, type Entry, type KeyChange, toChange, toEntry, toKeyChange } from './values.js'

export interface ListOptions extends KeySelection, Abortable {
  /** Go on after this key, in the direction of the listing. */
  readonly after?: string | undefined
  /** From the highest key down. `start` is still the lower bound. */
  readonly reverse?: boolean | undefined
  readonly limit?: number | undefined
}

export type ConflictsOptions = Pick<ListOptions, 'prefix' | 'after' | 'limit' | 'signal'>

export interface WatchOptions extends Abortable {
  readonly prefix?: string | undefined
  /** The cursor of the last change that was handled, or "0" for every key. By default, the moment of the call. */
  readonly since?: string | undefined
}

export type WatchKeysOptions = WatchOptions & { readonly keysOnly: true }

/** `More` is what each item has besides, and `Without` the options that have no meaning. */
export interface Reading<More = unknown, Without extends keyof ListOptions = never> {
  /** In UTF-8 byte order of the keys. */
  list(options?: Omit<ListOptions, Without>): AsyncIterable<Entry & More>
  /** How many entries `list` would give. */
  count(options?: Omit<ListOptions, Without>): Promise<number>
  conflicts(options?: Omit<ConflictsOptions, Without>): AsyncIterable<Conflict & More>
  /** This moment, for `since`. Take it before a listing, and watch from it, to miss nothing. */
  cursor(): Promise<string>
  /** As below, without the values. */
  watch(options: WatchKeysOptions): AsyncIterable<KeyChange & More>
  /** Local and remote changes, until the signal aborts or the node closes. */
  watch(options?: WatchOptions): AsyncIterable<Change & More>
}

/** All the collections of a pattern. Listings go by the collection's name first. A watcher has one cursor for all. */
export type Collections = Reading<InCollection, 'after'>

const conflictsNames: OptionNames<ConflictsOptions> = { prefix: true, after: true, limit: true, signal: true }
const listNames: OptionNames<ListOptions> = { ...conflictsNames, start: true, end: true, reverse: true }
const watchNames: OptionNames<WatchKeysOptions> = { prefix: true, since: true, keysOnly: true, signal: true }

export function readingOver(data: DataBackend, target: Target): Reading {
  checkTarget(target)
  const watch = (options?: Partial<WatchKeysOptions>): AsyncIterable<Change | KeyChange> => {
    const { prefix, since, keysOnly, signal } = knownOptions('watch', options, watchNames)
    checkFlags({ keysOnly })
    // Taken now and not at the first read, so that no write that follows the call is missed.
    const start = since === undefined ? data.cursor() : Promise.resolve(since)
    start.catch(() => {})
    return (async function* () {
      const changes = data.changes(target, { prefix, since: await raceSignal(start, signal), keysOnly, signal })
      for await (const change of changes) yield keysOnly ? toKeyChange(change) : toChange(change)
    })()
  }
  return {
    list: (options) =>
      itemsOf((request) => data.page(target, request), knownOptions('list', options, listNames), toEntry),
    async count(options) {
      const request = knownOptions('count', options, listNames)
      request.signal?.throwIfAborted()
      return request.limit === 0 ? 0 : data.count(target, request)
    },
    conflicts: (options) =>
      itemsOf(
        (request) => data.conflicts(target, request),
        knownOptions('conflicts', options, conflictsNames),
        (one) => one,
      ),
    cursor: () => data.cursor(),
    watch: watch as Reading['watch'],
  }
}
