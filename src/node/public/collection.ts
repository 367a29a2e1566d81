import { failure, hasCode } from '../../model/errors.js'
import { checkCollectionName, checkKey } from '../../model/validation.js'
import type { Write } from '../../store/commit/proposals.js'
import type { Backend } from './backend.js'
import { type Keeping, keepingOf } from './keeping.js'
import { describeUnknown, knownOptions, type OptionNames, unknownIn, warnOfUnknown } from './known-options.js'
import { conflictOfKey } from './paging.js'
import { type Reading, readingOver } from './reading.js'
import { checkFlags } from './selection.js'
import type { Abortable, Conflict, DeleteRangeOptions, UpgradeOptions } from './types.js'
import { untilWritten } from './updating.js'
import { type Entry, jsonToText, toBytes, toEntry, type Value } from './values.js'

export interface WriteOptions {
  /** Write only if the key is at this version, or, with null, only if it has no value. */
  readonly ifVersion?: string | null | undefined
}

export interface Lifetime {
  /** The value expires this long after the write. Without it, the value stays, whatever the one before it had. */
  readonly ttlMs?: number | undefined
}

export interface PutOptions extends WriteOptions, Lifetime, UpgradeOptions {}
export interface UpdateOptions extends Lifetime, UpgradeOptions, Abortable {}

export type Operation<T = Value> =
  | ({ readonly op: 'put'; readonly key: string; readonly value: T } & WriteOptions & Lifetime)
  | ({ readonly op: 'delete'; readonly key: string } & WriteOptions)

/** Gives the key's next value: null deletes it, and undefined leaves it as it is. It may be called more than once. */
type Updater = (entry: Entry | undefined) => Value | null | undefined | Promise<Value | null | undefined>

/** A named key space. A write resolves once it is on this node's disk, with the key's new version. */
export interface Collection extends Reading {
  readonly name: string
  get(key: string): Promise<Uint8Array | undefined>
  getText(key: string): Promise<string | undefined>
  getJson<T = unknown>(key: string): Promise<T | undefined>
  /** The value, with the version that a conditional write names. */
  getEntry(key: string): Promise<Entry | undefined>
  put(key: string, value: Value, options?: PutOptions): Promise<string>
  putJson(key: string, value: unknown, options?: PutOptions): Promise<string>
  /** Reads, changes and writes a key, and begins again if it has changed meanwhile. Undefined if it wrote nothing. */
  update(key: string, change: Updater, options?: UpdateOptions): Promise<string | undefined>
  delete(key: string, options?: WriteOptions): Promise<string>
  /** Deletes the keys of a selection, and tells how many had a value. It takes many commits, and so is not atomic. */
  deleteRange(options: DeleteRangeOptions): Promise<number>
  /** All of it or none, on this node. Other nodes may see its parts arrive one by one. */
  batch(operations: readonly Operation[], options?: UpgradeOptions): Promise<string[]>
  getConflict(key: string): Promise<Conflict | undefined>
  /** Settles a conflict with a value, or with null by a delete. It fails if the key has changed since it was read. */
  resolve(conflict: Pick<Conflict, 'key' | 'version'>, value: Value | null, options?: Lifetime): Promise<string>
  /** The value of the key that this node removed on a peer's word, if it still keeps that aside. */
  getDropped(key: string): Promise<Uint8Array | undefined>
  /** Writes that value anew. It fails if the key has another by now. */
  restoreDropped(key: string): Promise<string>
  keeping(): Promise<Keeping>
}

const writeNames: OptionNames<WriteOptions> = { ifVersion: true }
const putNames: OptionNames<PutOptions> = { ...writeNames, ttlMs: true, force: true }
const updateNames: OptionNames<UpdateOptions> = { ttlMs: true, force: true, signal: true }
const operationNames: OptionNames<Extract<Operation, { op: 'put' }>> = {
  op: true,
  key: true,
  value: true,
  ...writeNames,
  ttlMs: true,
}
const deleteRangeNames: OptionNames<DeleteRangeOptions> = {
  prefix: true,
  start: true,
  end: true,
  all: true,
  dryRun: true,
  signal: true,
}

export function collectionOver(node: Pick<Backend, 'data' | 'status'>, name: string): Collection {
  const { data } = node
  checkCollectionName(name)

  const getEntry = async (key: string): Promise<Entry | undefined> => {
    checkKey(key)
    const entry = await data.read(name, key)
    return entry && toEntry(entry)
  }
  const batch: Collection['batch'] = async (operations, options) => {
    const { force } = knownOptions('batch', options, { force: true })
    checkFlags({ force })
    return data.write(name, operations.map(toWrite), { force })
  }
  const put: Collection['put'] = async (key, value, options) => {
    const { force, ...rest } = knownOptions('put', options, putNames)
    return (await batch([{ ...rest, op: 'put', key, value }], { force }))[0]
  }
  const remove: Collection['delete'] = async (key, options) =>
    (await batch([{ ...knownOptions('delete', options, writeNames), op: 'delete', key }]))[0]

  return {
    name,
    ...readingOver(data, name),
    getEntry,
    batch,
    put,
    delete: remove,
    get: async (key) => (await getEntry(key))?.value,
    getText: async (key) => (await getEntry(key))?.text(),
    getJson: async <T>(key: string) => (await getEntry(key))?.json<T>(),
    putJson: async (key, value, options) => put(key, jsonToText(value), knownOptions('putJson', options, putNames)),
    async update(key, change, options) {
      if (typeof change !== 'function') throw failure('INVALID_INPUT', 'update() takes a key and a function.')
      const { signal, ...rest } = knownOptions('update', options, updateNames)
      const prepare = async (): Promise<() => Promise<string | undefined>> => {
        const entry = await getEntry(key)
        const [value, ifVersion] = [await change(entry), entry?.version ?? null]
        if (value === undefined) return async () => undefined
        return () => (value === null ? remove(key, { ifVersion }) : put(key, value, { ...rest, ifVersion }))
      }
      return untilWritten(key, prepare, signal)
    },
    deleteRange: async (options) => data.deleteRange(name, checkedDeletion(options)),
    async getConflict(key) {
      checkKey(key)
      return conflictOfKey(data, name, key)
    },
    resolve: ({ key, version: ifVersion }, value, options) =>
      value === null
        ? remove(key, { ifVersion })
        : put(key, value, { ...knownOptions('resolve', options, { ttlMs: true }), ifVersion }),
    getDropped: (key) =>
      data.droppedValue(name, key).catch((error: unknown) => {
        if (hasCode(error, 'NOT_FOUND')) return undefined
        throw error
      }),
    restoreDropped: (key) => data.restoreDropped(name, key),
    keeping: () => keepingOf(node, name),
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
  if (operation.op === 'put') return { key, value: toBytes(operation.value), ifVersion, ttlMs: operation.ttlMs }
  if ((operation as Lifetime).ttlMs !== undefined) throw failure('INVALID_INPUT', 'A delete cannot have a lifetime.')
  return { key, value: null, ifVersion }
}
