import { raceSignal } from 'race-signal'
import { failure } from '../../model/errors.js'
import { checkCollectionName, checkKey } from '../../model/validation.js'
import type { Write } from '../../store/commit/proposals.js'
import type { DataBackend, Page, PageRequest } from './backend.js'
import { describeUnknown, knownOptions, type OptionNames, unknownIn, warnOfUnknown } from './known-options.js'
import { conflictOfKey, pagesOf } from './paging.js'
import type { Abortable, Conflict, DeleteRangeOptions, KeySelection } from './types.js'
import { type Change, type Entry, jsonToText, toBytes, toChange, toEntry, type Value } from './values.js'

export interface WriteOptions {
  /** Write only if the key is at this version, or, with null, only if it has no value. */
  readonly ifVersion?: string | null | undefined
}

export type Operation =
  | ({ readonly op: 'put'; readonly key: string; readonly value: Value } & WriteOptions)
  | ({ readonly op: 'delete'; readonly key: string } & WriteOptions)

export interface ListOptions extends KeySelection, Abortable {
  /** Go on after this key, in the direction of the listing. */
  readonly after?: string | undefined
  /** From the highest key down. `start` is still the lower bound. */
  readonly reverse?: boolean | undefined
  readonly limit?: number | undefined
}

type ConflictsOptions = Pick<ListOptions, 'prefix' | 'after' | 'limit' | 'signal'>

export interface WatchOptions extends Abortable {
  readonly prefix?: string | undefined
  /** The cursor of the last change that was handled, or "0" for every key. By default, the moment of the call. */
  readonly since?: string | undefined
}

/** A named key space. A write resolves once it is on this node's disk, with the key's new version. */
export interface Collection {
  readonly name: string
  get(key: string): Promise<Uint8Array | undefined>
  getText(key: string): Promise<string | undefined>
  getJson<T = unknown>(key: string): Promise<T | undefined>
  /** The value, with the version that a conditional write names. */
  getEntry(key: string): Promise<Entry | undefined>
  put(key: string, value: Value, options?: WriteOptions): Promise<string>
  putJson(key: string, value: unknown, options?: WriteOptions): Promise<string>
  delete(key: string, options?: WriteOptions): Promise<string>
  /** Deletes the keys of a selection, and tells how many had a value. It takes many commits, and so is not atomic. */
  deleteRange(options: DeleteRangeOptions): Promise<number>
  /** All of it or none, on this node. Other nodes may see its parts arrive one by one. */
  batch(operations: readonly Operation[]): Promise<string[]>
  /** In UTF-8 byte order of the keys. */
  list(options?: ListOptions): AsyncIterable<Entry>
  /** How many entries `list` would give. */
  count(options?: ListOptions): Promise<number>
  conflicts(options?: ConflictsOptions): AsyncIterable<Conflict>
  getConflict(key: string): Promise<Conflict | undefined>
  /** Settles a conflict with a value, or with null by a delete. It fails if the key has changed since it was read. */
  resolve(conflict: Conflict, value: Value | null): Promise<string>
  /** Local and remote changes, until the signal aborts or the node closes. */
  watch(options?: WatchOptions): AsyncIterable<Change>
}

const writeNames: OptionNames<WriteOptions> = { ifVersion: true }
const operationNames: OptionNames<Extract<Operation, { op: 'put' }>> = {
  op: true,
  key: true,
  value: true,
  ...writeNames,
}
const conflictsNames: OptionNames<ConflictsOptions> = { prefix: true, after: true, limit: true, signal: true }
const listNames: OptionNames<ListOptions> = { ...conflictsNames, start: true, end: true, reverse: true }
const deleteRangeNames: OptionNames<DeleteRangeOptions> = {
  prefix: true,
  start: true,
  end: true,
  all: true,
  dryRun: true,
  signal: true,
}
const watchNames: OptionNames<WatchOptions> = { prefix: true, since: true, signal: true }

export function collectionOver(data: DataBackend, name: string): Collection {
  checkCollectionName(name)

  const getEntry = async (key: string): Promise<Entry | undefined> => {
    checkKey(key)
    const entry = await data.read(name, key)
    return entry && toEntry(entry)
  }
  const batch = async (operations: readonly Operation[]): Promise<string[]> => data.write(name, operations.map(toWrite))
  const put: Collection['put'] = async (key, value, options) =>
    (await batch([{ ...knownOptions('put', options, writeNames), op: 'put', key, value }]))[0]
  const remove: Collection['delete'] = async (key, options) =>
    (await batch([{ ...knownOptions('delete', options, writeNames), op: 'delete', key }]))[0]

  return {
    name,
    getEntry,
    batch,
    put,
    delete: remove,
    get: async (key) => (await getEntry(key))?.value,
    getText: async (key) => (await getEntry(key))?.text(),
    getJson: async <T>(key: string) => (await getEntry(key))?.json<T>(),
    putJson: async (key, value, options) => put(key, jsonToText(value), knownOptions('putJson', options, writeNames)),
    list: (options) =>
      itemsOf((request) => data.page(name, request), knownOptions('list', options, listNames), toEntry),
    async count(options) {
      const request = knownOptions('count', options, listNames)
      request.signal?.throwIfAborted()
      return request.limit === 0 ? 0 : data.count(name, request)
    },
    deleteRange: async (options) => data.deleteRange(name, checkedDeletion(options)),
    conflicts: (options) =>
      itemsOf(
        (request) => data.conflicts(name, request),
        knownOptions('conflicts', options, conflictsNames),
        (one) => one,
      ),
    async getConflict(key) {
      checkKey(key)
      return conflictOfKey(data, name, key)
    },
    resolve: ({ key, version: ifVersion }, value) =>
      value === null ? remove(key, { ifVersion }) : put(key, value, { ifVersion }),
    watch(options) {
      const { prefix, since, signal } = knownOptions('watch', options, watchNames)
      // Taken now and not at the first read, so that no write that follows the call is missed.
      const start = since === undefined ? data.cursor() : Promise.resolve(since)
      start.catch(() => {})
      return (async function* () {
        const changes = data.changes(name, { prefix, since: await raceSignal(start, signal), signal })
        for await (const change of changes) yield toChange(change)
      })()
    },
  }
}

/** An abort is obeyed between any two items, and while a page is on its way. */
async function* itemsOf<Item, Shown>(
  fetchPage: (request: PageRequest) => Promise<Page<Item>>,
  options: ListOptions,
  show: (item: Item) => Shown,
): AsyncGenerator<Shown> {
  const { signal } = options
  for await (const page of pagesOf((request) => raceSignal(fetchPage(request), signal), options)) {
    for (const item of page) {
      signal?.throwIfAborted()
      yield show(item)
    }
  }
}

/** An unknown option is refused: with a misspelt `end` or `dryRun` ignored, more would be deleted than was meant. */
function checkedDeletion(options: DeleteRangeOptions): DeleteRangeOptions {
  if (typeof options !== 'object' || (options as unknown) === null) {
    throw failure('INVALID_INPUT', 'deleteRange() takes an object that says what to delete, such as { prefix }.')
  }
  const unknown = unknownIn(options, deleteRangeNames)
  if (unknown.length > 0) throw failure('INVALID_INPUT', describeUnknown('deleteRange', unknown, deleteRangeNames))
  options.signal?.throwIfAborted()
  return knownOptions('deleteRange', options, deleteRangeNames)
}

function toWrite(operation: Operation): Write {
  warnOfUnknown<Operation>('batch', operation, operationNames)
  const { op, key, ifVersion } = operation
  checkKey(key)
  if (op !== 'put' && op !== 'delete') throw failure('INVALID_INPUT', 'An operation\'s "op" must be "put" or "delete".')
  if (ifVersion !== undefined && ifVersion !== null && typeof ifVersion !== 'string') {
    throw failure('INVALID_INPUT', '"ifVersion" must be a version that a read or a write gave, or null.')
  }
  return { key, value: operation.op === 'put' ? toBytes(operation.value) : null, ifVersion }
}
