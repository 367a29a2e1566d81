import { asBuffer, noBytes } from '../../model/bytes.js'
import { hasCode } from '../../model/errors.js'
import { checkCollectionName, checkKey, checkPrefix } from '../../model/validation.js'
import { checkBatch } from '../../model/write-batch.js'
import type {
  ChangesRequest,
  ConflictsRequest,
  CountRequest,
  DataBackend,
  Page,
  PageRequest,
} from '../../node/public/backend.js'
import { checkDeletion, checkPageRequest } from '../../node/public/selection.js'
import type { Conflict, DeleteRangeOptions, ImportCounts, RawChange, RawEntry } from '../../node/public/types.js'
import type { Write } from '../../store/commit/proposals.js'
import { type JsonChange, type JsonConflict, type JsonEntry, valueFromJson } from '../forms/json-forms.js'
import type { HttpClient, RequestOptions } from './http-client.js'
import { explainOlderDaemon } from './older-daemon.js'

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
      const { etag = '', 'peelsync-conflict': conflict } = response.headers
      return { key, value: body, version: etag.slice(1, -1), conflict: conflict === 'true' }
    } catch (error) {
      if (hasCode(error, 'NOT_FOUND')) return undefined
      throw error
    }
  }

  async write(collection: string, writes: readonly Write[]): Promise<string[]> {
    checkBatch(writes)
    const operations = writes.map(({ key, value, ifVersion }) =>
      value === null ? { op: 'delete', key, ifVersion } : { op: 'put', key, base64: toBase64(value), ifVersion },
    )
    await this.cursorsTaken
    return (await this.http.json<{ versions: string[] }>('POST', urlOf(collection, 'batch'), { json: { operations } }))
      .versions
  }

  async load(
    collection: string,
    given: readonly { key: string; value: Uint8Array }[],
    baseline: boolean,
  ): Promise<ImportCounts> {
    const entries = given.map(({ key, value }) => ({ key, base64: toBase64(value) }))
    await this.cursorsTaken
    return this.http.json('POST', urlOf(collection, 'import'), { json: { entries, baseline } })
  }

  async page(collection: string, request: PageRequest): Promise<Page<RawEntry>> {
    const { items, next } = await this.listing<JsonEntry>(urlOf(collection, 'keys'), request)
    const toEntry = (item: JsonEntry): RawEntry => ({
      key: item.key,
      value: valueFromJson(item) ?? noBytes,
      version: item.version,
      conflict: item.conflict,
    })
    return { items: items.map(toEntry), next }
  }

  async count(collection: string, request: CountRequest): Promise<number> {
    const options = { query: queryOf(request), signal: request.signal }
    const reply = this.http.json<{ count: number }>('GET', urlOf(collection, 'count'), options)
    return (await reply.catch(explainOlderDaemon)).count
  }

  async deleteRange(collection: string, { signal, ...json }: DeleteRangeOptions): Promise<number> {
    checkDeletion(json)
    await this.cursorsTaken
    const reply = this.http.json<{ deleted: number }>('POST', urlOf(collection, 'delete'), { json, signal })
    return (await reply.catch(explainOlderDaemon)).deleted
  }

  async conflicts(collection: string, request: ConflictsRequest): Promise<Page<Conflict>> {
    const { items, next } = await this.listing<JsonConflict>(urlOf(collection, 'conflicts'), request)
    const toConflict = ({ key, version, versions }: JsonConflict): Conflict => ({
      key,
      version,
      versions: versions.map((one) => ({
        value: valueFromJson(one),
        writer: one.writer,
        member: one.member ?? null,
        time: one.time,
      })),
    })
    return { items: items.map(toConflict), next }
  }

  async cursor(): Promise<string> {
    const taken = this.http.json<{ cursor: string }>('GET', '/v1/cursor')
    this.cursorsTaken = Promise.allSettled([this.cursorsTaken, taken]).then(() => {})
    return (await taken).cursor
  }

  async *changes(collection: string, { prefix = '', since, signal }: ChangesRequest): AsyncGenerator<RawChange> {
    checkPrefix(prefix)
    try {
      for await (const { data } of this.http.events('GET', urlOf(collection, 'changes'), {
        query: { prefix, since },
        signal,
      })) {
        const change = JSON.parse(data) as JsonChange
        const { key, version, conflict, cursor } = change
        yield { key, value: valueFromJson(change), version, conflict, cursor }
      }
    } catch (error) {
      if (!this.http.isClosed) throw error
    }
  }

  private async listing<Item>(url: string, request: PageRequest): Promise<Page<Item>> {
    const reply = this.http.json<{ items: Item[]; next: string | null }>('GET', url, { query: queryOf(request) })
    const page = await reply.catch(explainOlderDaemon)
    return { items: page.items, next: page.next ?? undefined }
  }
}

/** A daemon of the first release refuses a name that it does not know, so none is sent that would change nothing. */
function queryOf(request: PageRequest): NonNullable<RequestOptions['query']> {
  checkPageRequest(request)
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

function urlOf(collection: string, rest: string): string {
  checkCollectionName(collection)
  return `/v1/collections/${encodeURIComponent(collection)}/${rest}`
}

function toBase64(bytes: Uint8Array): string {
  return asBuffer(bytes).toString('base64')
}
