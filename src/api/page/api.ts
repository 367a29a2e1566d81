import { previewBytes, type Sample } from './preview.js'
import type { Conflict, Member, NamedCollection, Page, Peer, SizedEntry, Status, Value } from './shapes.js'
import { currentToken } from './token.js'

/** The daemon answered, and said no. */
export class Refusal extends Error {
  readonly status: number

  constructor(status: number, message: string) {
    super(message)
    this.status = status
  }
}

export function isRefusal(error: unknown, status: number): boolean {
  return error instanceof Refusal && error.status === status
}

type Query = Readonly<Record<string, string>>

/** Names and keys go in the query, because a browser would rewrite "." and ".." in a path. */
const collection = 'collections/-'
/** Keeps the status small whatever the size of the node. Its totals still count everything. */
const statusBounds = { maxCollections: '100', maxPeers: '50' }
const keysPerPage = 50
const maxRequestsPerPage = 8
/** How far the node's clock is ahead of the browser's. It is up to a second too low, so no lifetime is cut short. */
let clockSkewMs = 0

export function leftMsOf(expiresAt: number): number {
  return Math.max(1, expiresAt - Date.now() - clockSkewMs)
}

async function request(path: string, query: Query, timeoutMs: number, init: RequestInit = {}): Promise<Response> {
  const token = currentToken()
  if (token === undefined) throw new Refusal(401, 'There is no token.')
  const response = await fetch(`v1/${path}?${new URLSearchParams(query)}`, {
    ...init,
    headers: { authorization: `Bearer ${token}` },
    signal: AbortSignal.timeout(timeoutMs),
  }).catch((cause: unknown) => {
    throw new Error('The daemon did not answer.', { cause })
  })
  clockSkewMs = Date.parse(response.headers.get('date') ?? '') - Date.now() || 0
  if (response.ok) return response
  const body = (await response.json().catch(() => ({}))) as { error?: { message: string } }
  throw new Refusal(response.status, body.error?.message ?? `The request failed with status ${response.status}.`)
}

export async function readStatus(): Promise<Status> {
  return (await request('status', statusBounds, 5000)).json()
}

export async function readPeers(): Promise<readonly Peer[]> {
  const reply = await request('status', { maxCollections: '0' }, 30_000)
  return ((await reply.json()) as Status).peers
}

export async function readMembers(): Promise<readonly Member[]> {
  return (await request('members', {}, 30_000)).json()
}

export async function searchCollections(search: string): Promise<Page<NamedCollection>> {
  return (await request('collections', { search, limit: statusBounds.maxCollections }, 30_000)).json()
}

/** The daemon ends a page early at large values, so a short one is topped up. */
export async function listKeys(query: Query): Promise<Page<SizedEntry>> {
  const items: SizedEntry[] = []
  let next: string | null = null
  for (let i = 0; i < maxRequestsPerPage; i++) {
    const rest = { values: 'false', limit: String(keysPerPage - items.length), ...(next !== null && { after: next }) }
    const reply: Response = await request(`${collection}/keys`, { ...query, ...rest }, 30_000)
    const page = (await reply.json()) as Page<SizedEntry>
    items.push(...page.items)
    next = page.next
    if (next === null || items.length >= keysPerPage) break
  }
  return { items, next }
}

export async function listConflicts(query: Query): Promise<Page<Conflict>> {
  return (await request(`${collection}/conflicts`, { ...query, limit: '10' }, 30_000)).json()
}

/** Reads only as much of a value as a preview shows. */
export async function sampleValue(name: string, key: string): Promise<Sample> {
  const { body, headers } = await request(`${collection}/keys/-`, { name, key }, 30_000)
  const reader = body?.getReader()
  const head: number[] = []
  let readBytes = 0
  while (reader !== undefined && readBytes <= previewBytes) {
    const { done, value } = await reader.read()
    if (done) break
    head.push(...value.subarray(0, previewBytes - head.length))
    readBytes += value.length
  }
  await reader?.cancel()
  return { head: Uint8Array.from(head), bytes: Number(headers.get('content-length') ?? readBytes) }
}

/** Refused with 412 if the key is no longer as `conflict` shows it. */
export async function settle(name: string, conflict: Conflict, { value, base64, expiresAt }: Value): Promise<void> {
  const ttlMs = expiresAt === undefined ? undefined : leftMsOf(expiresAt)
  const write = value === null ? { op: 'delete' } : { op: 'put', value, base64, ttlMs }
  const body = JSON.stringify({ operations: [{ ...write, key: conflict.key, ifVersion: conflict.version }] })
  await request(`${collection}/batch`, { name }, 60_000, { method: 'POST', body })
}
