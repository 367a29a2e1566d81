import * as schemas from '../../forms/schemas.js'
import { route, type Route } from '../call/route.js'
import { sendValue } from './keys.js'

const ofKey = { url: '/v1/collections/{name}/dropped/{key}', path: schemas.keyPath, query: schemas.keyQuery }

export const forgettingRoutes: Route[] = [
  route({
    method: 'GET',
    url: '/v1/retention',
    summary: "The cluster's policy on how long data is kept.",
    returns: schemas.retentionReply,
    handle: ({ node }) => node.retention(),
  }),
  route({
    method: 'POST',
    url: '/v1/retain',
    summary: 'Set periods for a pattern, and answer with the whole policy. Only the founder and admins can.',
    body: schemas.retainBody,
    returns: schemas.retentionReply,
    handle: ({ node, body: { pattern, ...options } }) => node.retain(pattern, options),
  }),
  route({
    method: 'POST',
    url: '/v1/close-writer',
    summary: 'Declare that nothing is missing of what a member or a writer id wrote. Only the founder and admins can.',
    body: schemas.closeWriterBody,
    returns: schemas.closeWriterReply,
    handle: async ({ node, body }) => ({ collections: await node.closeWriter(body.pattern, body.writer) }),
  }),
  route({
    method: 'GET',
    url: '/v1/dropped',
    summary: "List the values that this node removed on a peer's word, and still keeps aside.",
    query: schemas.droppedQuery,
    returns: schemas.droppedReply,
    async handle({ node, query }) {
      const { items, next = null } = await node.data.dropped(query)
      return { items, next }
    },
  }),
  route({
    method: 'POST',
    url: '/v1/clear-dropped',
    summary: 'Remove all the values that are set aside, for good.',
    returns: schemas.clearedReply,
    handle: async ({ node }) => ({ cleared: await node.data.clearDropped() }),
  }),
  route({
    ...ofKey,
    method: 'GET',
    summary: 'Read the value of a key that is set aside.',
    returns: 'application/octet-stream',
    handle: async ({ node, path, query, reply }) =>
      sendValue(reply, await node.data.droppedValue(query.name ?? path.name, query.key ?? path.key)),
  }),
  route({
    ...ofKey,
    method: 'POST',
    summary: 'Write the value that is set aside anew, unless the key has one by now.',
    returns: schemas.versionReply,
    handle: async ({ node, path, query }) => ({
      version: await node.data.restoreDropped(query.name ?? path.name, query.key ?? path.key),
    }),
  }),
]
