import { readFile } from 'node:fs/promises'
import type { FastifyReply } from 'fastify'
import * as z from 'zod/mini'
import { failure } from '../../../model/errors.js'
import type { Member, Status } from '../../../node/public/types.js'
import type { JsonConflict } from '../../forms/json-forms.js'
import type * as shapes from '../../page/shapes.js'
import { route, type Route } from '../call/route.js'

type Fits<Read, Sent extends Read> = Sent
/** Fails to compile if the API stops sending what the page reads. */
export type PageContract = [
  Fits<shapes.Status, Status>,
  Fits<shapes.Member, Member>,
  Fits<shapes.Conflict, JsonConflict>,
]

const policy = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With no policy allowed, the browser refuses to parse any string as markup.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
].join('; ')

const mediaTypes: Readonly<Record<string, string>> = {
  html: 'text/html',
  js: 'text/javascript',
  css: 'text/css',
  svg: 'image/svg+xml',
}

export const pageRoutes: Route[] = [
  route({
    method: 'GET',
    url: '/',
    summary: 'The status page. It takes the token from the fragment: /#token=TOKEN.',
    isPublic: true,
    returns: 'text/html',
    handle: ({ reply }) => sendFile(reply, 'index.html'),
  }),
  route({
    method: 'GET',
    url: '/page/{file}',
    summary: 'A script, style sheet or image of the status page.',
    path: z.object({ file: z.string() }),
    isPublic: true,
    returns: '*/*',
    handle: ({ reply, path }) => sendFile(reply, path.file),
  }),
]

/** Files are read on request, so a daemon that nobody looks at holds none of them. */
async function sendFile(reply: FastifyReply, name: string): Promise<FastifyReply> {
  const missing = (): Error => failure('NOT_FOUND', 'The status page has no such file.')
  const extension = /^[a-z-]{1,40}\.(html|js|css|svg)$/.exec(name)?.[1]
  if (extension === undefined) throw missing()
  const content = await readFile(new URL(`../../page/${name}`, import.meta.url)).catch(
    (error: NodeJS.ErrnoException) => {
      throw error.code === 'ENOENT' ? missing() : error
    },
  )
  return reply
    .type(`${mediaTypes[extension]}; charset=utf-8`)
    .headers({ 'content-security-policy': policy, 'cross-origin-opener-policy': 'same-origin' })
    .send(content)
}
