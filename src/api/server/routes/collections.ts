import { failure } from '../../../model/errors.js'
import { checkText } from '../../../model/validation.js'
import { type JsonValue, valueFromJson } from '../../forms/json-forms.js'
import * as schemas from '../../forms/schemas.js'
import { route, type Route } from '../call/route.js'
import { countKeys, followChanges, listConflicts, listKeys } from './reading.js'

const base = '/v1/collections/{name}'
const path = schemas.collectionPath

export const collectionRoutes: Route[] = [
  route({
    method: 'GET',
    url: `${base}/keys`,
    summary: 'List entries in key order, a page at a time. A page can be empty and not be the last.',
    path,
    query: schemas.listQuery,
    returns: schemas.entriesReply,
    handle: ({ node, path: { name }, query }) => listKeys(node.data, query.name ?? name, query),
  }),
  route({
    method: 'GET',
    url: `${base}/count`,
    summary: 'Count the entries that the same listing would give on all its pages.',
    path,
    query: schemas.countQuery,
    returns: schemas.countReply,
    handle: (call) => countKeys(call, call.query.name ?? call.path.name),
  }),
  route({
    method: 'POST',
    url: `${base}/delete`,
    summary: 'Delete the keys of a prefix or a range. It takes many commits, and stops if the client goes away.',
    path,
    query: schemas.collectionQuery,
    body: schemas.deleteBody,
    returns: schemas.deleteReply,
    async handle({ node, path: { name }, query, body, signal }) {
      const deleted = await node.data.deleteRange(query.name ?? name, { ...body, signal })
      return { deleted, dryRun: body.dryRun ?? false }
    },
  }),
  route({
    method: 'GET',
    url: `${base}/conflicts`,
    summary: 'List keys that are in conflict, each with its versions, the winner first. A write to the key settles it.',
    path,
    query: schemas.pageQuery,
    returns: schemas.conflictsReply,
    handle: ({ node, path: { name }, query }) => listConflicts(node.data, query.name ?? name, query),
  }),
  route({
    method: 'POST',
    url: `${base}/batch`,
    summary: 'Make several writes in one commit: all of them on this node, or none.',
    path,
    query: schemas.collectionQuery,
    body: schemas.batchBody,
    returns: schemas.versionsReply,
    async handle({ node, path: { name }, query, body }) {
      if (body.operations.some(({ op, ttlMs }) => op === 'delete' && ttlMs !== undefined)) {
        throw failure('INVALID_INPUT', 'A delete cannot have a lifetime.')
      }
      const writes = body.operations.map(({ op, key, ifVersion, ttlMs, ...value }) => ({
        key,
        value: op === 'put' ? requireValue(key, value) : null,
        ifVersion,
        ttlMs,
      }))
      return { versions: await node.data.write(query.name ?? name, writes, { force: body.force }) }
    },
  }),
  route({
    method: 'POST',
    url: `${base}/import`,
    summary: 'Load entries in one commit. A value that is already there is not written again.',
    path,
    query: schemas.collectionQuery,
    body: schemas.importBody,
    returns: schemas.importReply,
    handle({ node, path: { name }, query, body }) {
      const entries = body.entries.map(({ key, ttlMs, ...value }) => ({ key, value: requireValue(key, value), ttlMs }))
      return node.data.load(query.name ?? name, entries, body.baseline ?? false, { force: body.force })
    },
  }),
  route({
    method: 'GET',
    url: `${base}/changes`,
    summary: "Follow changes as server-sent events. Each event's id is its cursor.",
    path,
    query: schemas.changesQuery,
    headers: { 'Last-Event-ID': 'The cursor to go on from.' },
    returns: 'text/event-stream',
    handle: (call) => followChanges(call, call.query.name ?? call.path.name),
  }),
  route({
    method: 'GET',
    url: '/v1/cursor',
    summary: 'The cursor of this moment. Take it before a listing, and follow changes from it, to miss nothing.',
    returns: schemas.cursorReply,
    handle: async ({ node }) => ({ cursor: await node.data.cursor() }),
  }),
]

function requireValue(key: string, given: JsonValue): Uint8Array {
  const value = valueFromJson(given)
  if (value === null || (given.base64 !== undefined && given.value !== undefined)) {
    throw failure('INVALID_INPUT', `The write to ${JSON.stringify(key)} needs either "value" or "base64".`)
  }
  checkText('value', given.value ?? '')
  return value
}
