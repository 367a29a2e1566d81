import { failure } from '../../model/errors.js'
import type { Collection, Lifetime, Operation, PutOptions, UpdateOptions } from './collection.js'
import type { ConflictsOptions, ListOptions, WatchKeysOptions, WatchOptions } from './reading.js'
import type { Conflict, ConflictVersion, RawChange, RawEntry, UpgradeOptions } from './types.js'
import { type Change, type Entry, jsonOf, jsonToText, type KeyChange } from './values.js'

export type JsonEntry<T> = Omit<RawEntry, 'value'> & { readonly value: T }
/** Null is a JSON value like any other, so a delete has none. */
type ValueOrDeleted<T> =
  { readonly deleted: false; readonly value: T } | { readonly deleted: true; readonly value: undefined }
export type JsonChange<T> = Omit<RawChange, 'value'> & ValueOrDeleted<T>

export interface JsonConflict<T> extends Omit<Conflict, 'versions'> {
  /** The winner first. */
  readonly versions: readonly (Omit<ConflictVersion, 'value'> & ValueOrDeleted<T>)[]
}

/** A collection whose values are JSON of one type. That type is taken on trust: only the JSON itself is checked. */
export interface JsonCollection<T> extends Pick<Collection, 'name' | 'delete' | 'deleteRange' | 'count' | 'cursor'> {
  get(key: string): Promise<T | undefined>
  getEntry(key: string): Promise<JsonEntry<T> | undefined>
  put(key: string, value: T, options?: PutOptions): Promise<string>
  /** Gives the value that the key then has. If `change` gives undefined, nothing is written. It may be called again. */
  update(
    key: string,
    change: (value: T | undefined, entry: JsonEntry<T> | undefined) => T | undefined | Promise<T | undefined>,
    options?: UpdateOptions,
  ): Promise<T | undefined>
  batch(operations: readonly Operation<T>[], options?: UpgradeOptions): Promise<string[]>
  list(options?: ListOptions): AsyncIterable<JsonEntry<T>>
  conflicts(options?: ConflictsOptions): AsyncIterable<JsonConflict<T>>
  getConflict(key: string): Promise<JsonConflict<T> | undefined>
  /** Settles a conflict with a value, or with undefined by a delete. */
  resolve(conflict: JsonConflict<T>, value: T | undefined, options?: Lifetime): Promise<string>
  watch(options: WatchKeysOptions): AsyncIterable<KeyChange>
  watch(options?: WatchOptions): AsyncIterable<JsonChange<T>>
}

export function jsonCollectionOver<T>(raw: Collection): JsonCollection<T> {
  const parsed = (key: string, value: Uint8Array | null): ValueOrDeleted<T> =>
    value === null ? { deleted: true, value: undefined } : { deleted: false, value: jsonOf<T>(key, value) }
  const toEntry = (entry: Entry): JsonEntry<T> => ({ ...withoutReaders(entry), value: entry.json<T>() })
  const toChange = (change: Change): JsonChange<T> => ({
    ...withoutReaders(change),
    ...parsed(change.key, change.value),
  })
  const toConflict = (conflict: Conflict): JsonConflict<T> => ({
    ...conflict,
    versions: conflict.versions.map((version) => ({ ...version, ...parsed(conflict.key, version.value) })),
  })
  const watch = (options?: Partial<WatchKeysOptions>): AsyncIterable<KeyChange | JsonChange<T>> =>
    options?.keysOnly ? raw.watch(options as WatchKeysOptions) : mapped(raw.watch(options), toChange)
  return {
    name: raw.name,
    cursor: () => raw.cursor(),
    delete: (...args) => raw.delete(...args),
    deleteRange: (options) => raw.deleteRange(options),
    count: (options) => raw.count(options),
    get: (key) => raw.getJson<T>(key),
    getEntry: (key) => raw.getEntry(key).then((entry) => entry && toEntry(entry)),
    put: (...args) => raw.putJson(...args),
    async update(key, change, options) {
      if (typeof change !== 'function') throw failure('INVALID_INPUT', 'update() takes a key and a function.')
      let result: T | undefined
      const textOfNext = async (found: Entry | undefined): Promise<string | undefined> => {
        const entry = found && toEntry(found)
        const next = await change(entry?.value, entry)
        result = next === undefined ? found?.json<T>() : next
        return next === undefined ? undefined : jsonToText(next)
      }
      await raw.update(key, textOfNext, options)
      return result
    },
    batch: async (operations, options) =>
      raw.batch(
        operations.map((one) => (one.op === 'put' ? { ...one, value: jsonToText(one.value) } : one)),
        options,
      ),
    list: (options) => mapped(raw.list(options), toEntry),
    conflicts: (options) => mapped(raw.conflicts(options), toConflict),
    getConflict: (key) => raw.getConflict(key).then((conflict) => conflict && toConflict(conflict)),
    resolve: async (conflict, value, options) =>
      raw.resolve(conflict, value === undefined ? null : jsonToText(value), options),
    watch: watch as JsonCollection<T>['watch'],
  }
}

function withoutReaders<Item extends Record<'text' | 'json', unknown>>(item: Item): Omit<Item, 'text' | 'json'> {
  const { text: _text, json: _json, ...rest } = item
  return rest
}

async function* mapped<Item, Shown>(items: AsyncIterable<Item>, show: (item: Item) => Shown): AsyncGenerator<Shown> {
  for await (const item of items) yield show(item)
}
