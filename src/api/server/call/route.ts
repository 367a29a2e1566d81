import type { FastifyReply, FastifyRequest } from 'fastify'
import type * as z from 'zod/mini'
import { failure } from '../../../model/errors.js'
import type { Log } from '../../../model/runtime.js'
import type { Backend } from '../../../node/public/backend.js'

export interface Served {
  readonly node: Backend
  readonly log: Log
  /** Stops the daemon. It is called after the reply has gone. A program that serves the API has none. */
  readonly stop: (() => void) | undefined
}

export interface Call<Path, Query, Body> extends Served {
  readonly path: Path
  readonly query: Query
  readonly body: Body
  readonly request: FastifyRequest
  readonly reply: FastifyReply
  /** Aborts when the client goes away. */
  readonly signal: AbortSignal
}

/** One operation of the API. The server and the OpenAPI document are both made from these. */
export interface Route<Path = unknown, Query = unknown, Body = unknown> {
  readonly method: 'GET' | 'PUT' | 'POST' | 'DELETE'
  /** With `{parameters}`, as OpenAPI writes them. */
  readonly url: string
  readonly summary: string
  readonly path?: z.ZodMiniType<Path>
  readonly query?: z.ZodMiniType<Query>
  /** A schema for JSON. With `takesBytes`, the body is taken as it is. */
  readonly body?: z.ZodMiniType<Body>
  readonly takesBytes?: boolean
  /** Request headers that it reads, each with its meaning. */
  readonly headers?: Readonly<Record<string, string>>
  /** A schema for JSON, or a media type. */
  readonly returns: z.ZodMiniType | string
  /** It holds nothing of the node's, and needs no token. */
  readonly isPublic?: boolean
  handle(call: Call<Path, Query, Body>): unknown
}

/** Infers a handler's types from its schemas. */
export function route<Path, Query, Body>(definition: Route<Path, Query, Body>): Route {
  return definition
}

export function validated<T>(schema: z.ZodMiniType<T> | undefined, input: unknown, what: string): T | undefined {
  const result = schema?.safeParse(input)
  if (result === undefined || result.success) return result?.data
  const [{ path, message }] = result.error.issues
  throw failure(
    'INVALID_INPUT',
    `The request's ${what} is wrong${path.length > 0 ? ` at ${path.join('.')}` : ''}: ${message}.`,
  )
}
