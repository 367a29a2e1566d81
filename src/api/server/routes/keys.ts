import type { FastifyReply, FastifyRequest } from 'fastify'
import { asBuffer, noBytes } from '../../../model/bytes.js'
import { failure } from '../../../model/errors.js'
import type { DataBackend } from '../../../node/public/backend.js'
import { keyPath, keyQuery, putQuery, versionReply } from '../../forms/schemas.js'
import { type Call, route, type Route } from '../call/route.js'

type KeyCall = Call<{ name: string; key: string }, { name?: string | undefined; key?: string | undefined }, unknown>

const common = { url: '/v1/collections/{name}/keys/{key}', path: keyPath, query: keyQuery }
const conditions = {
  'If-Match': 'Write only if the key is at this ETag. With *, only if it has a value.',
  'If-None-Match': 'With *, write only if the key has no value.',
}

export const keyRoutes: Route[] = [
  route({
    ...common,
    method: 'GET',
    summary:
      "Read a key's value. The ETag is its version, and Peelsync-Conflict tells whether it has losing versions. " +
      'Peelsync-Time, Peelsync-Writer and Peelsync-Expires-At tell the rest of its entry.',
    headers: { 'If-None-Match': 'Answer 304 if the key is still at this ETag.' },
    returns: 'application/octet-stream',
    async handle({ node, path, query, request, reply }) {
      const key = query.key ?? path.key
      const entry = await node.data.read(query.name ?? path.name, key)
      if (entry === undefined) throw failure('NOT_FOUND', `There is no key ${JSON.stringify(key)}.`)
      reply.headers({
        etag: `"${entry.version}"`,
        'peelsync-conflict': String(entry.conflict),
        'peelsync-time': entry.time,
      })
      if (entry.writer !== null) reply.header('peelsync-writer', entry.writer)
      if (entry.expiresAt !== undefined) reply.header('peelsync-expires-at', entry.expiresAt)
      if (tagsIn(request.headers['if-none-match']).includes(entry.version)) return reply.code(304).send()
      return sendValue(reply, entry.value)
    },
  }),
  route({
    ...common,
    method: 'PUT',
    summary: 'Write the body as the value, whatever its content type. The reply comes once it is on disk.',
    headers: conditions,
    query: putQuery,
    takesBytes: true,
    returns: versionReply,
    handle: (call) => write(call, (call.request.body as Buffer | undefined) ?? noBytes, call.query),
  }),
  route({
    ...common,
    method: 'DELETE',
    summary: 'Delete a key.',
    headers: conditions,
    returns: versionReply,
    handle: (call) => write(call, null),
  }),
]

/** Whatever it holds, no browser may run it. */
export function sendValue(reply: FastifyReply, value: Uint8Array): FastifyReply {
  return reply.type('application/octet-stream').header('content-disposition', 'attachment').send(asBuffer(value))
}

async function write(
  { node, path, query, request, reply }: KeyCall,
  value: Uint8Array | null,
  { ttlMs, force }: { ttlMs?: number | undefined; force?: string | undefined } = {},
): Promise<{ version: string }> {
  const name = query.name ?? path.name
  const key = query.key ?? path.key
  const ifVersion = await conditionOf(request, node.data, name, key)
  const [version] = await node.data.write(name, [{ key, value, ifVersion, ttlMs }], { force: force === 'true' })
  reply.header('etag', `"${version}"`)
  return { version }
}

async function conditionOf(
  { headers }: FastifyRequest,
  data: DataBackend,
  name: string,
  key: string,
): Promise<string | null | undefined> {
  if (headers['if-none-match'] !== undefined) {
    if (headers['if-none-match'] === '*' && headers['if-match'] === undefined) return null
    throw failure('INVALID_INPUT', 'On a write, If-None-Match takes only *, and cannot go with If-Match.')
  }
  if (headers['if-match'] === undefined) return undefined
  const tags = tagsIn(headers['if-match'])
  if (tags.length === 1 && tags[0] !== '*') return tags[0]
  // The commit takes one tag, so the one that fits now is picked, and the commit checks it again.
  const version = (await data.read(name, key))?.version
  return version !== undefined && (tags.includes('*') || tags.includes(version)) ? version : ''
}

function tagsIn(header: string | undefined): string[] {
  return header?.split(',').map((tag) => tag.trim().replace(/^"(.*)"$/, '$1')) ?? []
}
