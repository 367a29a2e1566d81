// The answers that the routes of one collection and those across collections have alike.
import type * as z from 'zod/mini'
import type { DataBackend, Target } from '../../../node/public/backend.js'
import { changeToJson, conflictToJson, entryToJson } from '../../forms/json-forms.js'
import type * as schemas from '../../forms/schemas.js'
import { streamEvents } from '../call/event-stream.js'
import type { Call } from '../call/route.js'

type QueryOf<Schema> = Omit<z.output<Schema>, 'name'>

export async function listKeys(
  data: DataBackend,
  target: Target,
  query: QueryOf<typeof schemas.listQuery>,
): Promise<object> {
  const { items, next = null } = await data.page(target, { ...query, reverse: query.reverse === 'true' })
  const sized = query.values === 'false'
  return {
    items: sized ? items.map(({ value, ...rest }) => ({ ...rest, bytes: value.length })) : items.map(entryToJson),
    next,
  }
}

export async function countKeys(
  { node, query, signal }: Call<unknown, QueryOf<typeof schemas.countQuery>, unknown>,
  target: Target,
): Promise<object> {
  return { count: await node.data.count(target, { ...query, reverse: query.reverse === 'true', signal }) }
}

export async function listConflicts(
  data: DataBackend,
  target: Target,
  query: QueryOf<typeof schemas.pageQuery>,
): Promise<object> {
  const { items, next = null } = await data.conflicts(target, query)
  return { items: items.map(conflictToJson), next }
}

export async function followChanges(
  call: Call<unknown, QueryOf<typeof schemas.changesQuery>, unknown>,
  target: Target,
): Promise<void> {
  const { node, query, request, signal } = call
  const since = request.headers['last-event-id']?.toString() || (query.since ?? (await node.data.cursor()))
  let moveOn: (cursor: string) => unknown
  // Asked for before the stream begins, so that a wrong request still gets its status code.
  const changes = node.data.changes(target, { prefix: query.prefix, since, signal, onPassed: (id) => moveOn(id) })
  const forward: Parameters<typeof streamEvents>[1] = async (send) => {
    moveOn = (id) => send({ id })
    for await (const change of changes)
      await send({ id: change.cursor, data: changeToJson(change, query.values === 'false') })
  }
  await streamEvents(call, forward, since)
}
