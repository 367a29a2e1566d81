import { isUtf8 } from 'node:buffer'
import type { AddressInfo } from 'node:net'
import Fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest } from 'fastify'
import en from 'zod/v4/locales/en.js'
import { config } from 'zod/mini'
import { failure } from '../../model/errors.js'
import { limits } from '../../model/limits.js'
import { errorReply, type ErrorReply, toErrorReply } from './call/error-replies.js'
import { type Route, type Served, validated } from './call/route.js'
import { type GuardOptions, refusalOf, safetyHeaders } from './guard.js'
import { routes } from './routes/index.js'

export type ApiOptions = Served & GuardOptions

export interface Api {
  /** Returns the URL that reaches it from this machine. */
  listen(host: string, port: number): Promise<string>
  close(): Promise<void>
}

/** A batch as base64, with room for its keys' escapes and the JSON around them. */
const maxJsonBytes = 2 * limits.maxBatchBytes
/** A listing names a collection, a prefix and a key, each of which may be percent-encoded throughout. */
const maxHeaderSize = 64 * 1024

export function createApi(options: ApiOptions): Api {
  config(en())
  const send = (reply: FastifyReply, { status, body }: ErrorReply): FastifyReply => {
    if (status === 401) reply.header('www-authenticate', 'Bearer')
    return reply.headers(safetyHeaders).code(status).send(body)
  }
  const app = Fastify({
    http: { maxHeaderSize },
    forceCloseConnections: true,
    routerOptions: { maxParamLength: maxHeaderSize },
    // Routes validate with zod. This keeps fastify from loading its own validator and serializer.
    schemaController: { compilersFactory: { buildValidator: unused, buildSerializer: unused } },
    frameworkErrors: (_error, request, reply) => {
      send(reply, refusalOf(request.raw, false, options) ?? toErrorReply(badEscape(), options.log))
    },
  })
  app.removeAllContentTypeParsers()
  app.addContentTypeParser('*', { parseAs: 'buffer' }, (_request, body, done) => done(null, body))
  app.addHook('onRequest', (request, reply, done) => {
    const refusal = refusalOf(
      request.raw,
      (request.routeOptions.config as { isPublic?: boolean }).isPublic ?? false,
      options,
    )
    reply.headers(safetyHeaders)
    // No body is read by its declared type, so a type that cannot be parsed is no reason to refuse one.
    request.raw.headers['content-type'] &&= 'application/octet-stream'
    if (refusal === undefined) done()
    else send(reply, refusal)
  })
  app.setErrorHandler((error, _request, reply) => send(reply, toErrorReply(error, options.log)))
  app.setNotFoundHandler((_request, reply) =>
    send(reply, errorReply(404, 'INVALID_INPUT', 'There is no such route. /v1/openapi.json lists them.')),
  )
  for (const route of routes) register(app, route, options)

  return {
    async listen(host, port) {
      await app.listen({ host, port })
      const { address, family, port: bound } = app.server.address() as AddressInfo
      const reachable = { '0.0.0.0': '127.0.0.1', '::': '::1' }[address] ?? address
      return `http://${family === 'IPv6' ? `[${reachable}]` : reachable}:${bound}`
    },
    close: () => app.close(),
  }
}

function register(app: FastifyInstance, route: Route, { node, stop, log }: ApiOptions): void {
  app.route({
    method: route.method,
    url: route.url.replace('{key}', '*').replaceAll(/\{(\w+)\}/g, ':$1'),
    config: { isPublic: route.isPublic },
    bodyLimit: route.takesBytes ? limits.maxValueBytes : maxJsonBytes,
    async handler(request, reply) {
      const { '*': key, ...named } = request.params as Record<string, string>
      const gone = new AbortController()
      reply.raw.once(
        'close',
        () => reply.raw.writableFinished || gone.abort(failure('CLOSED', 'The client went away.')),
      )
      return route.handle({
        node,
        stop,
        log,
        request,
        reply,
        signal: gone.signal,
        path: validated(route.path, { ...named, key }, 'path'),
        query: route.query && validated(route.query, queryOf(request), 'query'),
        body: route.body && validated(route.body, jsonOf(request), 'body'),
      })
    },
  })
}

/** The usual parsers pass a wrong escape through, which would silently name another key. */
function queryOf({ url }: FastifyRequest): Record<string, string> {
  const query = url.includes('?') ? url.slice(url.indexOf('?') + 1) : ''
  try {
    decodeURIComponent(query)
  } catch {
    throw badEscape()
  }
  return Object.fromEntries(new URLSearchParams(query))
}

function jsonOf({ body }: FastifyRequest): unknown {
  if (!(body instanceof Buffer) || body.length === 0) return {}
  if (!isUtf8(body)) throw failure('INVALID_INPUT', 'The body is not UTF-8.')
  try {
    return JSON.parse(body.toString().replace(/^\ufeff/, ''))
  } catch (error) {
    throw failure('INVALID_INPUT', 'The body is not valid JSON.', error)
  }
}

function badEscape(): Error {
  return failure('INVALID_INPUT', 'The URL holds a percent-escape that is not valid UTF-8, or a lone surrogate.')
}

function unused(): never {
  throw new Error('No route has a fastify schema')
}
