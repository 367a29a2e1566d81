import { timingSafeEqual } from 'node:crypto'
import type { IncomingMessage } from 'node:http'
import { sha256 } from '../../model/hash.js'
import { errorReply, type ErrorReply } from './call/error-replies.js'

export interface GuardOptions {
  readonly token: string
  /** Names that the API answers to, beside loopback and the address that a request came to. */
  readonly hosts: readonly string[]
}

const loopbackNames = ['localhost', '127.0.0.1', '[::1]']

/** On every reply. The status page sets a policy of its own. */
export const safetyHeaders = {
  'x-content-type-options': 'nosniff',
  'content-security-policy': "default-src 'none'; frame-ancestors 'none'; sandbox",
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'cache-control': 'no-store',
}

/** Why a request gets nothing, if it does. A page elsewhere can reach loopback directly, or by a name that it controls. */
export function refusalOf(
  request: IncomingMessage,
  isPublic: boolean,
  { token, hosts }: GuardOptions,
): ErrorReply | undefined {
  const { host = '', origin, authorization = '' } = request.headers
  const local = request.socket.localAddress?.replace(/^::ffff:/, '')
  if (![...loopbackNames, local, `[${local}]`, ...hosts].includes(host.toLowerCase().replace(/:\d+$/, ''))) {
    return errorReply(403, 'NOT_ALLOWED', 'The API does not answer to that host name. Add it to the setting api_hosts.')
  }
  const isForeignOrigin = origin !== undefined && origin !== `http://${host}` && origin !== `https://${host}`
  const isForeignFetch = /^(cross|same)-site$/.test(request.headers['sec-fetch-site'] ?? '')
  const opensThePage = isPublic && request.headers['sec-fetch-dest'] === 'document'
  if (isForeignOrigin || (isForeignFetch && !opensThePage)) {
    return errorReply(403, 'NOT_ALLOWED', 'The API does not answer pages from another origin.')
  }
  const digest = (text: string): Buffer => Buffer.from(sha256(text), 'latin1')
  if (isPublic || timingSafeEqual(digest(/^bearer +(.+)$/i.exec(authorization)?.[1] ?? ''), digest(token)))
    return undefined
  return errorReply(
    401,
    'NOT_ALLOWED',
    'Send the header "Authorization: Bearer TOKEN", with the file api-token in the data folder.',
  )
}
