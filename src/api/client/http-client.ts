import { once } from 'node:events'
import { Agent, type IncomingMessage, request } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { createParser, type EventSourceMessage } from 'eventsource-parser'
import { failure, hasCode, isErrorCode, NetworkError } from '../../model/errors.js'
import { placeComment } from '../forms/json-forms.js'
import type { Endpoint } from './daemon-file.js'
import { type Patience, Watchdog } from './watchdog.js'

export interface RequestOptions {
  readonly query?: Readonly<Record<string, string | number | undefined>>
  readonly json?: unknown
  readonly accept?: string
  /** For a call that can block the daemon for longer than a commit does. */
  readonly mayBlockForS?: number
  readonly signal?: AbortSignal | undefined
}

/** A request that is under way. */
interface Call extends RequestOptions {
  readonly method: string
  readonly path: string
  readonly body: string | undefined
  readonly patience: Patience
}

/** The daemon took no part of the request, so it is safe to make it again. */
export class NoDaemonError extends NetworkError {
  constructor(message: string, cause?: unknown) {
    super('NOT_RUNNING', message, { cause })
  }
}

/** Under the server's own time for an idle connection, so that no request is sent down one that is being closed. */
const idleMs = 30_000

/** A commit blocks the daemon, for longer the larger it is, and giving up on one leaves its outcome open. */
function patienceFor(method: string, { accept, mayBlockForS = 30 }: RequestOptions, bodyLength: number): Patience {
  if (method !== 'GET')
    return { askAfterS: 1, giveUpAfterS: mayBlockForS + Math.floor(bodyLength / 500_000), mayBlock: true }
  // A quiet stream of changes has a sign of life of its own every 20 seconds.
  return accept === 'text/event-stream' ? { askAfterS: 30, giveUpAfterS: 60 } : { askAfterS: 1, giveUpAfterS: 9 }
}

function callOf(method: string, path: string, options: RequestOptions): Call {
  const body = JSON.stringify(options.json) as string | undefined
  return { ...options, method, path, body, patience: patienceFor(method, options, body?.length ?? 0) }
}

/** Requests to a daemon, with its errors made again as they were thrown there. It uses `node:http`, which leaves paths as they are. */
export class HttpClient {
  private readonly locate: () => Endpoint
  private readonly agent = new Agent({ keepAlive: true, timeout: idleMs })
  private readonly watchdog = new Watchdog((signal) => this.probe(signal))
  private endpoint: Endpoint | undefined
  isClosed = false

  /** `locate` is asked again after a failure, since a daemon that restarts may take another port. */
  constructor(locate: () => Endpoint) {
    this.locate = locate
  }

  async json<T>(method: string, path: string, options?: RequestOptions): Promise<T> {
    return JSON.parse((await this.bytes(method, path, options)).body.toString()) as T
  }

  async bytes(
    method: string,
    path: string,
    options: RequestOptions = {},
  ): Promise<{ response: IncomingMessage; body: Buffer }> {
    const call = callOf(method, path, options)
    const response = await this.send(call)
    return { response, body: await this.guarded(buffer(response), response, call) }
  }

  /** Reads only as fast as its caller does. A "failure" event is thrown. An id with no event comes as one called "place". */
  async *events(method: string, path: string, options: RequestOptions): AsyncGenerator<EventSourceMessage> {
    const call = callOf(method, path, { ...options, accept: 'text/event-stream' })
    const response = await this.send(call)
    const parsed: EventSourceMessage[] = []
    const parser = createParser({
      onEvent: (event) => parsed.push(event),
      onComment(text) {
        if (text.startsWith(placeComment)) parsed.push({ event: 'place', data: text.slice(placeComment.length) })
      },
    })
    const chunks = response.setEncoding('utf8')[Symbol.asyncIterator]() as AsyncIterator<string, undefined>
    try {
      for (;;) {
        const { done, value } = await this.guarded(chunks.next(), response, call)
        if (done) throw this.explain(undefined, options)
        parser.feed(value)
        for (const event of parsed.splice(0)) {
          options.signal?.throwIfAborted()
          if (event.event === 'failure') throw errorOf(event.data)
          yield event
        }
      }
    } finally {
      response.destroy()
    }
  }

  close(): void {
    this.isClosed = true
    this.agent.destroy()
  }

  private async send(call: Call): Promise<IncomingMessage> {
    const isKnown = this.endpoint !== undefined
    const response = await this.sendOnce(call).catch((error: unknown) => {
      if (isKnown && error instanceof NoDaemonError) return this.sendOnce(call)
      throw error
    })
    if (response.statusCode === 200) return response
    throw errorOf((await this.guarded(buffer(response), response, call)).toString())
  }

  private async sendOnce(call: Call): Promise<IncomingMessage> {
    const { method, path, query = {}, body, accept = '*/*', signal } = call
    if (this.isClosed) throw this.explain(undefined, call)
    const { url, token } = (this.endpoint ??= this.locate())
    const given = Object.entries(query).flatMap(([name, value]) =>
      value === undefined ? [] : `${name}=${encodeURIComponent(value)}`,
    )
    const headers = {
      authorization: `Bearer ${token}`,
      accept,
      ...(body !== undefined && { 'content-type': 'application/json' }),
    }
    const target = {
      method,
      path: given.length === 0 ? path : `${path}?${given.join('&')}`,
      headers,
      agent: this.agent,
      signal,
    }
    const sent = request(url, target)
    const response = new Promise<IncomingMessage>((resolve, reject) => {
      sent.on('response', resolve).on('error', reject).end(body)
    })
    return this.guarded(response, sent, call)
  }

  /** Waits for `work`, which reads from `stream`, for as long as the daemon shows life. */
  private guarded<T>(work: Promise<T>, stream: { destroy(error: Error): unknown }, call: Call): Promise<T> {
    const { endpoint } = this
    const giveUp = (silentS: number): unknown => stream.destroy(frozen(endpoint, silentS, call))
    return this.watchdog.watch(work, call.patience, giveUp).catch((error: unknown) => {
      throw this.explain(error, call)
    })
  }

  /** Any answer will do, so it asks for what every release answers at once, and sends no token. */
  private async probe(signal: AbortSignal): Promise<void> {
    const { url } = this.endpoint ?? this.locate()
    const sent = request(url, { path: '/v1/cursor', agent: false, signal })
    await once(sent.on('error', () => {}).end(), 'response')
    sent.destroy()
  }

  private explain(error: unknown, { signal }: RequestOptions): unknown {
    if (signal?.aborted) return signal.reason
    if (this.isClosed) return failure('CLOSED', 'The node is closed.')
    const url = this.endpoint?.url ?? 'its address'
    this.endpoint = undefined
    if (hasCode(error, 'TIMEOUT')) return error
    if ((error as NodeJS.ErrnoException | undefined)?.code === 'ECONNREFUSED') {
      return new NoDaemonError(`No daemon answers at ${url}. Start one with "peelsync start".`, error)
    }
    return failure(
      'NOT_RUNNING',
      'The daemon stopped before it had answered. A write may or may not have been made.',
      error,
    )
  }
}

function frozen(endpoint: Endpoint | undefined, silentS: number, { method }: Call): Error {
  const which = endpoint?.pid === undefined ? `at ${endpoint?.url ?? 'its address'}` : `(process ${endpoint.pid})`
  const outcome = method === 'GET' ? '' : ' What was asked may still be done when it goes on.'
  return failure('TIMEOUT', `The daemon ${which} has not answered for ${silentS} s. It may be frozen.${outcome}`)
}

function errorOf(body: string): Error {
  try {
    const { code, message } = (JSON.parse(body) as { error: { code: string; message: string } }).error
    return isErrorCode(code) ? failure(code, message) : new Error(message)
  } catch (error) {
    return failure('NOT_RUNNING', "What answers at the daemon's address is not a peelsync daemon.", error)
  }
}
