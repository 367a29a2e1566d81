import { asBuffer, noBytes } from '../../model/bytes.js'
import { hasCode } from '../../model/errors.js'
import { checkCollectionName, checkKey, checkPrefix } from '../../model/validation.js'
import { checkBatch } from '../../model/write-batch.js'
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
} from '../../node/public/backend.js'
import { checkDeletion, checkPageRequest, checkTarget } from '../../node/public/selection.js'
import type {
  CollectionInfo,
  Conflict,
  DeleteRangeOptions,
  DroppedEntry,
  ImportCounts,
  RawChange,
  RawEntry,
  UpgradeOptions,
} from '../../node/public/types.js'
import type { Write } from '../../store/commit/proposals.js'
import {
  type JsonChange,
  type JsonConflict,
  type JsonEntry,
  type JsonValue,
  valueFromJson,
} from '../forms/json-forms.js'
import type { HttpClient, RequestOptions } from './http-client.js'
import { explainOlderDaemon, forcingLifetimes, unknownOrigin } from './older-daemon.js'

type Query = NonNullable<RequestOptions['query']>

/** Reads and writes through a daemon's API. */
export class RemoteData implements DataBackend {
  private readonly http: HttpClient
  /** Writes wait for the cursors that were asked for before them, since requests can overtake each other. */
  private cursorsTaken: Promise<unknown> = Promise.resolve()

  constructor(http: HttpClient) {
    this.http = http
  }

  async read(collection: string, key: string): Promise<RawEntry | undefined> {
    checkKey(key)
    try {
      const { response, body } = await this.http.bytes('GET', urlOf(collection, `keys/${encodeURIComponent(key)}`))
      const told = (name: string): string | undefined => response.headers[`peelsync-${name}`]?.toString()
      const expiresAt = told('expires-at')
      return {
        key,
        value: body,
        version: (response.headers.etag ?? '').slice(1, -1),
        conflict: told('conflict') === 'true',
        time: Number(told('time') ?? unknownOrigin.time),
        writer: told('writer') ?? unknownOrigin.writer,
        ...(expiresAt !== undefined && { expiresAt: Number(expiresAt) }),
      }
    } catch (error) {
      if (hasCode(error, 'NOT_FOUND')) return undefined
      throw error
    }
  }

  async write(collection: string, writes: readonly Write[], options: UpgradeOptions = {}): Promise<string[]> {
    checkBatch(writes)
    const operations = writes.map(({ key, value, ifVersion, ttlMs }) =>
      value === null ? { op: 'delete', key, ifVersion } : { op: 'put', key, base64: toBase64(value), ifVersion, ttlMs },
    )
    const json = { operations, ...forcingLifetimes(writes, options) }
    await this.cursorsTaken
    return (await this.ask<{ versions: string[] }>('POST', urlOf(collection, 'batch'), { json })).versions
  }

  async load(
    collection: string,
    given: Parameters<DataBackend['load']>[1],
    baseline: boolean,
    options: UpgradeOptions = {},
  ): Promise<ImportCounts> {
    checkBatch(given)
    const entries = given.map(({ key, value, ttlMs }) => ({ key, base64: toBase64(value), ttlMs }))
    const json = { entries, baseline, ...forcingLifetimes(given, options) }
    await this.cursorsTaken
    return this.ask('POST', urlOf(collection, 'import'), { json })
  }

  async page(target: Target, request: PageRequest): Promise<Page<Found<RawEntry>>> {
    const { items, next } = await this.listing<JsonEntry>(...routeOf(target, 'keys', queryOf(target, request)))
    return {
      items: items.map((item) => ({ ...unknownOrigin, ...decoded(item), value: valueFromJson(item) ?? noBytes })),
      next,
    }
  }

  async count(target: Target, request: CountRequest): Promise<number> {
    const [url, query] = routeOf(target, 'count', queryOf(target, request))
    return (await this.ask<{ count: number }>('GET', url, { query, signal: request.signal })).count
  }

  async deleteRange(collection: string, { signal, ...json }: DeleteRangeOptions): Promise<number> {
    checkDeletion(json)
    await this.cursorsTaken
    return (await this.ask<{ deleted: number }>('POST', urlOf(collection, 'delete'), { json, signal })).deleted
  }

  async conflicts(target: Target, request: ConflictsRequest): Promise<Page<Found<Conflict>>> {
    const { items, next } = await this.listing<JsonConflict>(...routeOf(target, 'conflicts', queryOf(target, request)))
    const toConflict = ({ versions, ...rest }: JsonConflict): Conflict => ({
      ...rest,
      versions: versions.map((one) => ({ ...decoded(one), value: valueFromJson(one), member: one.member ?? null })),
    })
    return { items: items.map(toConflict), next }
  }

  async collections({ pattern = '*', ...rest }: CollectionsRequest): Promise<Page<CollectionInfo>> {
    checkTarget({ pattern })
    return this.listing('/v1/collections', { pattern, ...rest })
  }

  async cursor(): Promise<string> {
    const taken = this.http.json<{ cursor: string }>('GET', '/v1/cursor')
    this.cursorsTaken = Promise.allSettled([this.cursorsTaken, taken]).then(() => {})
    return (await taken).cursor
  }

  async *changes(target: Target, request: ChangesRequest): AsyncGenerator<Found<RawChange>> {
    const { prefix = '', since, keysOnly, onPassed, signal } = request
    checkPrefix(prefix)
    const [url, query] = routeOf(target, 'changes', { prefix, since, values: keysOnly ? 'false' : undefined })
    try {
      for await (const { event, data } of this.http.events('GET', url, { query, signal })) {
        if (event === 'place') {
          await onPassed?.(data)
          continue
        }
        const { deleted, ...change } = JSON.parse(data) as JsonChange
        yield { ...decoded(change), value: deleted ? null : (valueFromJson(change) ?? noBytes) }
      }
    } catch (error) {
      if (!this.http.isClosed) explainOlderDaemon(error)
    }
  }

  dropped({ after }: Pick<PageRequest, 'after'>): Promise<Page<DroppedEntry>> {
    return this.listing('/v1/dropped', { after })
  }

  async droppedValue(collection: string, key: string): Promise<Uint8Array> {
    return (await this.http.bytes('GET', droppedUrlOf(collection, key)).catch(explainOlderDaemon)).body
  }

  async restoreDropped(collection: string, key: string): Promise<string> {
    await this.cursorsTaken
    return (await this.ask<{ version: string }>('POST', droppedUrlOf(collection, key))).version
  }

  async clearDropped(): Promise<number> {
    return (await this.ask<{ cleared: number }>('POST', '/v1/clear-dropped')).cleared
  }

  private ask<T>(method: string, url: string, options?: RequestOptions): Promise<T> {
    return this.http.json<T>(method, url, options).catch(explainOlderDaemon)
  }

  private async listing<Item>(url: string, query: Query): Promise<Page<Item>> {
    const page = await this.ask<{ items: Item[]; next: string | null }>('GET', url, { query })
    return { items: page.items, next: page.next ?? undefined }
  }
}

/** A daemon of the first release refuses a name that it does not know, so none is sent that would change nothing. */
function queryOf(target: Target, request: PageRequest): Query {
  checkPageRequest(typeof target === 'string' ? request : { ...request, after: undefined })
  const { prefix = '', start, end, after, reverse, limit } = request
  return {
    prefix,
    start,
    end,
    after,
    reverse: reverse ? 'true' : undefined,
    limit: limit === Infinity ? undefined : limit,
  }
}

function routeOf(target: Target, what: string, query: Query): [url: string, query: Query] {
  checkTarget(target)
  return typeof target === 'string'
    ? [urlOf(target, what), query]
    : [`/v1/${what}`, { ...query, collections: target.pattern }]
}

/** All but the value, in either of its forms. */
function decoded<Item extends JsonValue>({
  value: _value,
  base64: _base64,
  ...rest
}: Item): Omit<Item, keyof JsonValue> {
  return rest
}

function droppedUrlOf(collection: string, key: string): string {
  checkKey(key)
  return urlOf(collection, `dropped/${encodeURIComponent(key)}`)
}

function urlOf(collection: string, rest: string): string {
  checkCollectionName(collection)
  return `/v1/collections/${encodeURIComponent(collection)}/${rest}`
}

function toBase64(bytes: Uint8Array): string {
  return asBuffer(bytes).toString('base64')
}
