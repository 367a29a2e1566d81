import { failure } from '../../../model/errors.js'
import * as schemas from '../../forms/schemas.js'
import { streamEvents } from '../call/event-stream.js'
import { route, type Route } from '../call/route.js'

const ok = { ok: true }

export const nodeRoutes: Route[] = [
  route({
    method: 'GET',
    url: '/v1/status',
    summary: 'This node, its collections and its peers.',
    query: schemas.statusQuery,
    returns: schemas.statusReply,
    handle: ({ node, query }) => node.status(query),
  }),
  route({
    method: 'POST',
    url: '/v1/sync',
    summary: 'Sync now. It succeeds only once digests confirm it.',
    body: schemas.syncBody,
    headers: { Accept: 'With text/event-stream, "progress" events come first, then a "result" or a "failure".' },
    returns: schemas.syncReply,
    async handle(call) {
      const { node, body, request, reply, signal } = call
      if (request.headers.accept !== 'text/event-stream') return node.sync({ ...body, signal })
      return streamEvents(call, async (send) => {
        const onProgress = (data: unknown): unknown => reply.raw.writableNeedDrain || send({ event: 'progress', data })
        await send({ event: 'result', data: await node.sync({ ...body, signal, onProgress }) })
      })
    },
  }),
  route({
    method: 'POST',
    url: '/v1/wait-for-delivery',
    summary: 'Answer once another node has on disk every write that was made here before the request.',
    body: schemas.deliveryBody,
    returns: schemas.okReply,
    handle: ({ node, body, signal }) => node.waitForDelivery({ ...body, signal }).then(() => ok),
  }),
  route({
    method: 'POST',
    url: '/v1/reset-identity',
    summary: 'Give a copied folder an identity of its own, keeping its records.',
    body: schemas.resetBody,
    returns: schemas.resetReply,
    handle: ({ node, body }) => node.resetIdentity(body),
  }),
  route({
    method: 'POST',
    url: '/v1/pause',
    summary: 'Close every link, and send nothing until resumed.',
    returns: schemas.okReply,
    handle: ({ node }) => node.pause().then(() => ok),
  }),
  route({
    method: 'POST',
    url: '/v1/resume',
    summary: 'Go back on the network.',
    returns: schemas.okReply,
    handle: ({ node }) => node.resume().then(() => ok),
  }),
  route({
    method: 'POST',
    url: '/v1/verify',
    summary: 'Check every record against its hash, and with "repair" fetch damaged ones again.',
    body: schemas.verifyBody,
    returns: schemas.verifyReply,
    handle: ({ node, body, signal }) => node.verify({ ...body, signal }),
  }),
  route({
    method: 'POST',
    url: '/v1/compact',
    summary: "Give the store's unused space back to the disk now.",
    returns: schemas.compactReply,
    handle: ({ node, signal }) => node.compact({ signal }),
  }),
  route({
    method: 'POST',
    url: '/v1/stop',
    summary: 'Stop the daemon cleanly.',
    returns: schemas.okReply,
    handle({ reply, stop }) {
      if (stop === undefined) throw failure('NOT_ALLOWED', 'This node runs inside a program, which alone can close it.')
      reply.raw.once('close', stop)
      return ok
    },
  }),
]
