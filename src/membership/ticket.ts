import { failure, type PeelsyncError } from '../model/errors.js'
import { sha256 } from '../model/hash.js'
import { limits } from '../model/limits.js'
import { TicketBody } from './documents.generated.js'
import { keyBytes } from './keys.js'

export type Ticket = TicketBody

export const ticketSecretBytes = 16
const family = 'peelsync'
const prefixes = [`${family}1_`, `${family}2_`]
const checkBytes = 4

export function looksLikeTicket(text: string): boolean {
  return text.trim().startsWith(family)
}

/** The number in front is the wire protocol that the joiner must speak. An older release tells its user to upgrade. */
export function encodeTicket(ticket: Ticket, protocol = 1): string {
  const body = TicketBody.encode(ticket)
  return prefixes[protocol - 1] + Buffer.concat([body, checkOf(body)]).toString('base64url')
}

/** White space is ignored, since mail and chat wrap long lines. No error repeats the text, which holds a secret. */
export function decodeTicket(text: string): Ticket {
  if (text.length > limits.maxTicketLength) throw invalid('it is far too long')
  const compact = text.replaceAll(/\s/g, '')
  const prefix = prefixes.find((one) => compact.startsWith(one))
  if (prefix === undefined) {
    if (/^peelsync\d+_/.test(compact))
      throw failure('UNSUPPORTED_VERSION', 'The ticket is from a newer release. Upgrade peelsync.')
    throw invalid(`it does not start with "${prefixes.join('" or "')}"`)
  }
  const encoded = compact.slice(prefix.length)
  const bytes = Buffer.from(encoded, 'base64url')
  const body = bytes.subarray(0, -checkBytes)
  if (bytes.toString('base64url') !== encoded || !checkOf(body).equals(bytes.subarray(-checkBytes))) {
    throw invalid('it is cut short or mistyped')
  }
  let ticket: Ticket
  try {
    ticket = TicketBody.decode(body)
  } catch {
    throw invalid('it cannot be decoded')
  }
  const { cluster, issuer, secret } = ticket
  if (cluster.length !== keyBytes || issuer.length !== keyBytes || secret.length !== ticketSecretBytes) {
    throw invalid('a part of it is missing')
  }
  return ticket
}

function checkOf(body: Uint8Array): Buffer {
  return Buffer.from(sha256(body).slice(0, checkBytes), 'latin1')
}

function invalid(why: string): PeelsyncError {
  return failure(
    'INVALID_TICKET',
    `That is not a valid ticket: ${why}. Copy the whole line that "peelsync invite" prints.`,
  )
}
