import type { Directory } from '../../membership/directory.js'
import { writerNameOf } from '../../membership/takers.js'
import { failure } from '../../model/errors.js'
import { compareKeys } from '../../model/key-order.js'
import { checkCollectionName, checkKey } from '../../model/validation.js'
import { importing, type Write, writingAsUser } from '../../store/commit/proposals.js'
import type { Store } from '../../store/store.js'
import type { CollectionState } from '../../store/tables/catalog.js'
import { type KeyRange, narrowed, rangeOf, rowsPerPage } from '../../store/tables/records.js'
import { DamagedRecordError, keyAfter, type Stored } from '../../store/tables/version-table.js'
import type {
  ChangesRequest,
  CollectionsRequest,
  ConflictsRequest,
  CountRequest,
  DataBackend,
  Found,
  Page,
  PageRequest,
  Target,
} from '../public/backend.js'
import { checkDeletion, checkPageRequest, checkTarget } from '../public/selection.js'
import type {
  CollectionInfo,
  Conflict,
  DeleteRangeOptions,
  DroppedEntry,
  ImportCounts,
  RawChange,
  RawEntry,
  UpgradeOptions,
} from '../public/types.js'
import { pageAcross } from './across.js'
import { ChangeFeed, type ChangeFeedOptions } from './change-feed.js'
import { heldCollections, pageOfCollections } from './collection-totals.js'
import { clearDropped, droppedValue, pageOfDropped, restoreDropped } from './dropped-values.js'
import { Entries } from './entries.js'
import { countKeys, deleteKeys } from './key-ranges.js'

export interface LocalDataOptions extends Omit<ChangeFeedOptions, 'versionsOf' | 'entries'> {
  /** Throws if this node may not write to the collection. */
  readonly checkMayWrite: (collection: string) => void
  /** Throws if a value with a lifetime would shut a member out. */
  readonly checkMayExpire: () => void
  /** For the names of writers. */
  readonly roster: () => Directory
  /** Listings leave out the keys that are set aside as damaged, and the caller owns up to that. Otherwise they fail. */
  readonly listsAroundDamage?: boolean
}

/** A short page still looks this far, or a run of tombstones would take a page for each few of them. */
const minRowsPerPage = 256
const entriesPerConflictPage = 32_768
const maxConflictPageBytes = 1024 * 1024

/** Reads and writes on a store in this process. */
export class LocalData implements DataBackend {
  private readonly options: LocalDataOptions
  private readonly store: Store
  private readonly entries: Entries
  private readonly feed: ChangeFeed

  constructor(options: LocalDataOptions) {
    this.options = options
    this.store = options.store
    this.entries = new Entries(options.store.history, options.runtime)
    this.feed = new ChangeFeed({
      ...options,
      entries: this.entries,
      versionsOf: (name, key) => this.versionsOf(name, key),
    })
  }

  async read(name: string, key: string): Promise<RawEntry | undefined> {
    checkCollectionName(name)
    checkKey(key)
    return this.store.read(() => this.entries.entryOf(this.versionsOf(name, key)).at(0))
  }

  async write(name: string, writes: readonly Write[], options: UpgradeOptions = {}): Promise<string[]> {
    this.checkMayWrite(name, writes, options)
    // A condition must not be met because a damaged index hides a version. The commit checks the versions themselves.
    for (const { key } of writes.filter(({ ifVersion }) => ifVersion !== undefined)) {
      checkKey(key)
      const collection = this.store.collection(name)
      const places = this.store.records.placesOfKeys(collection, [key]).get(0) ?? []
      this.checkIndex(collection, Buffer.from(key), places.length)
    }
    const tags = await this.store.commit(name, () => writingAsUser(writes))
    return writes.map(({ key }) => tags.get(key) ?? '')
  }

  async load(
    name: string,
    entries: readonly { key: string; value: Uint8Array; ttlMs?: number | undefined }[],
    baseline: boolean,
    options: UpgradeOptions = {},
  ): Promise<ImportCounts> {
    this.checkMayWrite(name, entries, options)
    return this.store.commit(name, () => importing(entries, baseline))
  }

  async page(target: Target, request: PageRequest): Promise<Page<Found<RawEntry>>> {
    checkTarget(target)
    return this.store.read(() =>
      typeof target === 'string'
        ? this.pageOf(target, request)
        : pageAcross(this.namesIn(target.pattern), request, {
            pageOf: (name, part) => this.pageOf(name, part),
            bytesOf: ({ key, value }) => key.length + value.length,
          }),
    )
  }

  async count(target: Target, request: CountRequest): Promise<number> {
    checkTarget(target)
    checkPageRequest(request)
    const { prefix, start, end, after, limit = Infinity } = request
    if (typeof target !== 'string' && after !== undefined) {
      throw failure('INVALID_INPUT', 'A count across collections takes no "after".')
    }
    const total = [prefix, start, end, after].some(Boolean) ? undefined : this.store.read(() => this.totalKeys(target))
    if (total !== undefined) return Math.min(total, Math.floor(limit))
    return countKeys(this, target, { ...request, limit: Math.floor(limit) }, this.options.runtime)
  }

  async deleteRange(name: string, options: DeleteRangeOptions): Promise<number> {
    checkDeletion(options)
    const { prefix, start, end, signal } = options
    if (options.dryRun) return this.count(name, { prefix, start, end, signal })
    this.options.checkMayWrite(name)
    return deleteKeys(this, name, options, this.options.runtime)
  }

  async conflicts(target: Target, request: ConflictsRequest): Promise<Page<Found<Conflict>>> {
    checkTarget(target)
    let loaded: Directory | undefined
    const roster = (): Directory => (loaded ??= this.options.roster())
    return this.store.read(() => {
      if (typeof target === 'string') return this.conflictsOf(target, request, roster)
      const names = heldCollections(this.store, target.pattern).flatMap((one) => (one.conflicts > 0 ? one.name : []))
      return pageAcross(names, request, {
        pageOf: (name, part) => this.conflictsOf(name, part, roster),
        bytesOf: ({ versions }) => versions.reduce((sum, { value }) => sum + (value?.length ?? 0), 0),
      })
    })
  }

  async collections(request: CollectionsRequest): Promise<Page<CollectionInfo>> {
    return this.store.read(() => pageOfCollections(this.store, request))
  }

  async cursor(): Promise<string> {
    return this.feed.cursor()
  }

  changes(target: Target, request: ChangesRequest): AsyncGenerator<Found<RawChange>> {
    return this.feed.changes(target, request)
  }

  async dropped({ after }: Pick<PageRequest, 'after'>): Promise<Page<DroppedEntry>> {
    return pageOfDropped(this.store, this.options.runtime, after)
  }

  async droppedValue(name: string, key: string): Promise<Uint8Array> {
    return droppedValue(this.store, name, key).value
  }

  restoreDropped(name: string, key: string): Promise<string> {
    return restoreDropped(this.store, this, name, key)
  }

  clearDropped(): Promise<number> {
    return clearDropped(this.store)
  }

  private namesIn(pattern: string): string[] {
    return heldCollections(this.store, pattern).map(({ name }) => name)
  }

  private pageOf(name: string, request: PageRequest): Page<RawEntry> {
    const { range, limit } = checkedPage(request)
    const { reverse = false } = request
    const rows = Math.max(limit + 1, minRowsPerPage)
    const { records } = this.store
    const collection = this.store.collection(name)
    if (reverse) this.checkIndex(collection, range.before, rows, 'indexIsSoundBelow')
    else this.checkIndex(collection, range.from, rows)
    const { groups, rest } = reverse ? records.lastPage(collection, range, rows) : records.page(collection, range, rows)
    const keys = groups.map((group) => group[0].version.key)
    if (!areInOrder(reverse ? keys.toReversed() : keys, range)) throw new DamagedRecordError(name)
    const damaged = new Set(this.store.damage.keysIn(collection))
    const items = groups.flatMap((group) => this.entries.entryOf(group)).filter(({ key }) => !damaged.has(key))
    const next = items.length > limit ? items[limit - 1].key : rest && keys.at(-1)
    const covered =
      next === undefined ? range : narrowed(range, reverse ? { from: Buffer.from(next) } : { before: keyAfter(next) })
    if (!this.options.listsAroundDamage && [...damaged].some((key) => isWithin(key, covered))) {
      throw new DamagedRecordError(name)
    }
    return { items: items.slice(0, limit), next }
  }

  private conflictsOf(name: string, request: ConflictsRequest, roster: () => Directory): Page<Conflict> {
    const { range, limit } = checkedPage(request)
    const collection = this.store.collection(name)
    if (collection.conflicts === 0) return { items: [], next: undefined }
    const found = this.store.records.contestedKeys(collection, range.from, range.before, entriesPerConflictPage)
    const items: Conflict[] = []
    let bytes = 0
    for (const key of found.keys) {
      const held = this.versionsOf(name, key)
      items.push(...this.entries.conflictOf(held, (writer) => writerNameOf(roster(), name, writer)))
      for (const { version } of held) bytes += version.value?.length ?? 0
      if (items.length === limit || bytes > maxConflictPageBytes) return { items, next: key }
    }
    return {
      items,
      next: found.next === range.before ? undefined : Buffer.from(found.next.subarray(0, -1)).toString(),
    }
  }

  private checkMayWrite(name: string, writes: readonly Write[], { force }: UpgradeOptions): void {
    this.options.checkMayWrite(name)
    if (!force && writes.some(({ ttlMs }) => ttlMs !== undefined)) this.options.checkMayExpire()
  }

  /** How many keys a listing of the whole collection would give, if its totals can tell. */
  private totalKeys(target: Target): number | undefined {
    const { store } = this
    const all = typeof target === 'string' ? [store.collection(target)] : heldCollections(store, target.pattern)
    if (all.some((one) => store.damage.keysIn(one).length > 0)) return undefined
    return all.reduce((sum, one) => sum + store.history.livingKeysIn(one), 0)
  }

  private versionsOf(name: string, key: string): Stored[] {
    const collection = this.store.collection(name)
    if (this.store.damage.keysIn(collection).includes(key)) throw new DamagedRecordError(name)
    const held = this.store.records.ofKey(collection, key)
    // A damaged pointer within a page can lead to a sound entry, of another key.
    if (held.some((one) => one.version.key !== key)) throw new DamagedRecordError(name)
    this.checkIndex(collection, Buffer.from(key), held.length)
    return held
  }

  private checkIndex(
    collection: CollectionState,
    key: Uint8Array,
    count: number,
    isSound: 'indexIsSoundAt' | 'indexIsSoundBelow' = 'indexIsSoundAt',
  ): void {
    if (collection.id === 0 || this.store.records[isSound](collection, key, count)) return
    // If the mending fails, so does the next read, and `verify` says why.
    if (!this.options.polls) this.store.mend(collection.name).catch(() => {})
    throw new DamagedRecordError(collection.name)
  }
}

function isWithin(key: string, { from, before }: KeyRange): boolean {
  return Buffer.compare(Buffer.from(key), from) >= 0 && Buffer.compare(Buffer.from(key), before) < 0
}

function areInOrder(keys: readonly string[], range: KeyRange): boolean {
  const isAtAnEnd = (i: number): boolean => i === 0 || i === keys.length - 1
  return keys.every(
    (key, i) => (!isAtAnEnd(i) || isWithin(key, range)) && (i === 0 || compareKeys(keys[i - 1], key) < 0),
  )
}

function checkedPage(request: PageRequest): { range: KeyRange; limit: number } {
  checkPageRequest(request)
  const { prefix = '', start, end, after, reverse, limit = rowsPerPage } = request
  let range = rangeOf(prefix, reverse ? undefined : after)
  if (start !== undefined) range = narrowed(range, { from: Buffer.from(start) })
  if (end !== undefined) range = narrowed(range, { before: Buffer.from(end) })
  if (after !== undefined && reverse) range = narrowed(range, { before: Buffer.from(after) })
  return { range, limit: Math.min(Math.floor(limit), rowsPerPage) }
}
