import * as schemas from '../../forms/schemas.js'
import { route, type Route } from '../call/route.js'
import { countKeys, followChanges, listConflicts, listKeys } from './reading.js'

export const acrossRoutes: Route[] = [
  route({
    method: 'GET',
    url: '/v1/collections',
    summary: 'List the collections that hold records, in order of name, a page at a time.',
    query: schemas.collectionsQuery,
    returns: schemas.collectionsReply,
    async handle({ node, query }) {
      const { items, next = null } = await node.data.collections(query)
      return { items, next }
    },
  }),
  route({
    method: 'GET',
    url: '/v1/keys',
    summary: 'List entries across collections, by name and then by key. A page can be empty and not be the last.',
    query: schemas.listAcrossQuery,
    returns: schemas.entriesReply,
    handle: ({ node, query }) => listKeys(node.data, { pattern: query.collections }, query),
  }),
  route({
    method: 'GET',
    url: '/v1/count',
    summary: 'Count entries across collections.',
    query: schemas.countAcrossQuery,
    returns: schemas.countReply,
    handle: (call) => countKeys(call, { pattern: call.query.collections }),
  }),
  route({
    method: 'GET',
    url: '/v1/conflicts',
    summary: 'List keys that are in conflict, across collections.',
    query: schemas.pageAcrossQuery,
    returns: schemas.conflictsReply,
    handle: ({ node, query }) => listConflicts(node.data, { pattern: query.collections }, query),
  }),
  route({
    method: 'GET',
    url: '/v1/changes',
    summary: 'Follow changes across collections, those that are made later too, with one cursor.',
    query: schemas.changesAcrossQuery,
    headers: { 'Last-Event-ID': 'The cursor to go on from.' },
    returns: 'text/event-stream',
    handle: (call) => followChanges(call, { pattern: call.query.collections }),
  }),
]
