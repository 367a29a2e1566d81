import { Agent, type IncomingMessage, request } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { createParser, type EventSourceMessage } from 'eventsource-parser'
import { failure, isErrorCode, NetworkError } from '../model/errors.js'
import type { Endpoint } from './daemon-file.js'

export interface RequestOptions {
  readonly query?: Readonly<Record<string, string | number | undefined>>
  readonly json?: unknown
  readonly accept?: string
  readonly signal?: AbortSignal | undefined
}

/** The daemon took no part of the request, so it is safe to make it again. */
export class NoDaemonError extends NetworkError {
  constructor(message: string, cause?: unknown) {
    super('NOT_RUNNING', message, { cause })
  }
}

/** Under the server's own time for an idle connection, so that no request is sent down one that is being closed. */
const idleMs = 30_000

/** Requests to a daemon, with its errors made again as they were thrown there. It uses `node:http`, which leaves paths as they are. */
export class HttpClient {
  private readonly locate: () => Endpoint
  private readonly agent = new Agent({ keepAlive: true, timeout: idleMs })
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
    const response = await this.send(method, path, options)
    return { response, body: await this.guarded(buffer(response), options) }
  }

  /** Reads only as fast as its caller does. A "failure" event is thrown. */
  async *events(method: string, path: string, options: RequestOptions): AsyncGenerator<EventSourceMessage> {
    const response = await this.send(method, path, { ...options, accept: 'text/event-stream' })
    const parsed: EventSourceMessage[] = []
    const parser = createParser({ onEvent: (event) => parsed.push(event) })
    const chunks = response.setEncoding('utf8')[Symbol.asyncIterator]() as AsyncIterator<string, undefined>
    try {
      for (;;) {
        const { done, value } = await this.guarded(chunks.next(), options)
        if (done) throw this.explain(undefined, options)
        parser.feed(value)
        for (const event of parsed.splice(0)) {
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

  private async send(method: string, path: string, options: RequestOptions): Promise<IncomingMessage> {
    const isKnown = this.endpoint !== undefined
    const response = await this.sendOnce(method, path, options).catch((error: unknown) => {
      if (isKnown && error instanceof NoDaemonError) return this.sendOnce(method, path, options)
      throw error
    })
    if (response.statusCode === 200) return response
    throw errorOf((await this.guarded(buffer(response), options)).toString())
  }

  private async sendOnce(method: string, path: string, options: RequestOptions): Promise<IncomingMessage> {
    const { query = {}, json, accept = '*/*', signal } = options
    if (this.isClosed) throw this.explain(undefined, options)
    const { url, token } = (this.endpoint ??= this.locate())
    const given = Object.entries(query).flatMap(([name, value]) =>
      value === undefined ? [] : `${name}=${encodeURIComponent(value)}`,
    )
    const headers = {
      authorization: `Bearer ${token}`,
      accept,
      ...(json !== undefined && { 'content-type': 'application/json' }),
    }
    const target = {
      method,
      path: given.length === 0 ? path : `${path}?${given.join('&')}`,
      headers,
      agent: this.agent,
      signal,
    }
    const response = new Promise<IncomingMessage>((resolve, reject) => {
      request(url, target, resolve).on('error', reject).end(JSON.stringify(json))
    })
    return this.guarded(response, options)
  }

  private guarded<T>(work: Promise<T>, options: RequestOptions): Promise<T> {
    return work.catch((error: unknown) => {
      throw this.explain(error, options)
    })
  }

  private explain(error: unknown, { signal }: RequestOptions): unknown {
    if (signal?.aborted) return signal.reason
    if (this.isClosed) return failure('CLOSED', 'The node is closed.')
    const url = this.endpoint?.url ?? 'its address'
    this.endpoint = undefined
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

function errorOf(body: string): Error {
  try {
    const { code, message } = (JSON.parse(body) as { error: { code: string; message: string } }).error
    return isErrorCode(code) ? failure(code, message) : new Error(message)
  } catch (error) {
    return failure('NOT_RUNNING', "What answers at the daemon's address is not a peelsync daemon.", error)
  }
}
