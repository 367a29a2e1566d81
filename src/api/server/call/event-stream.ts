import { once } from 'node:events'
import { placeComment } from '../../forms/json-forms.js'
import { toErrorReply } from './error-replies.js'
import type { Call } from './route.js'

export interface ServerEvent {
  readonly event?: string
  readonly id?: string
  /** Without it, the client's place moves to `id`, and it gets no event. */
  readonly data?: unknown
}

/** Keeps proxies from closing a quiet stream, and finds out about clients that have vanished. */
const keepAliveMs = 20_000

/** Server-sent events. `send` waits for the client to read, so a slow one holds back its source and not our memory. */
export async function streamEvents(
  { reply, signal, log }: Call<unknown, unknown, unknown>,
  produce: (send: (event: ServerEvent) => Promise<void>) => Promise<void>,
  firstId?: string,
): Promise<void> {
  const { raw } = reply.hijack()
  raw.writeHead(200, { ...(reply.getHeaders() as Record<string, string>), 'content-type': 'text/event-stream' })
  // An id with no data makes no event, but a client that reconnects before the first one still resumes from here.
  raw.write(firstId === undefined ? ':\n\n' : `id: ${firstId}\n\n`)
  const keepAlive = setInterval(() => raw.writableNeedDrain || raw.write(':\n\n'), keepAliveMs)
  try {
    await produce(async (event) => {
      if (!raw.write(format(event))) await once(raw, 'drain', { signal }).catch(() => {})
    })
  } catch (error) {
    if (!signal.aborted) raw.write(format({ event: 'failure', data: toErrorReply(error, log).body }))
  } finally {
    clearInterval(keepAlive)
    raw.end()
  }
}

function format({ event, id, data }: ServerEvent): string {
  if (data === undefined) return `: ${placeComment}${id}\nid: ${id}\n\n`
  return `${event === undefined ? '' : `event: ${event}\n`}${id === undefined ? '' : `id: ${id}\n`}data: ${JSON.stringify(data)}\n\n`
}
