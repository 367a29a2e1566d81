import { okReply } from '../../forms/schemas.js'
import { route, type Route } from '../call/route.js'
import { acrossRoutes } from './across.js'
import { collectionRoutes } from './collections.js'
import { forgettingRoutes } from './forgetting.js'
import { keyRoutes } from './keys.js'
import { memberRoutes } from './members.js'
import { nodeRoutes } from './node.js'
import { pageRoutes } from './page.js'

export const routes: Route[] = [
  ...keyRoutes,
  ...collectionRoutes,
  ...acrossRoutes,
  ...forgettingRoutes,
  ...nodeRoutes,
  ...memberRoutes,
  ...pageRoutes,
  route({
    method: 'GET',
    url: '/healthz',
    summary: 'Whether the daemon answers and can read its store.',
    isPublic: true,
    returns: okReply,
    handle: ({ node }) => node.data.read('default', 'healthz').then(() => ({ ok: true })),
  }),
  route({
    method: 'GET',
    url: '/metrics',
    summary: 'Prometheus metrics.',
    returns: 'text/plain',
    async handle({ node, reply }) {
      const { renderMetrics, metricsType } = await import('./metrics.js')
      return reply.type(metricsType).send(await renderMetrics(node))
    },
  }),
  route({
    method: 'GET',
    url: '/v1/openapi.json',
    summary: 'This document.',
    isPublic: true,
    returns: 'application/json',
    handle: async (): Promise<object> => (await import('./openapi.js')).describeApi(routes),
  }),
]
