import { failure, hasCode } from '../../model/errors.js'
import type { Runtime } from '../../model/runtime.js'
import { checkCollectionName, checkKey } from '../../model/validation.js'
import type { Store } from '../../store/store.js'
import type { DataBackend, Page } from '../public/backend.js'
import type { DroppedEntry } from '../public/types.js'

const droppedPerPage = 1000

export function pageOfDropped(store: Store, runtime: Runtime, after = '0'): Page<DroppedEntry> {
  if (!/^\d{1,15}$/.test(after)) throw failure('INVALID_INPUT', '"after" takes only the "next" of the page before.')
  const items = droppedAfter(store, runtime, Number(after))
  return { items, next: items.at(droppedPerPage - 1)?.id.toString() }
}

function droppedAfter(store: Store, runtime: Runtime, afterId: number): DroppedEntry[] {
  return store.read(() => {
    const { dropped, clock, hasTables } = store.history
    const values = hasTables ? dropped.after(afterId, droppedPerPage) : []
    const names = new Map(values.length === 0 ? [] : store.collections().map(({ id, name }) => [id, name]))
    const toWallMs = Math.round(runtime.wallMs() - clock.nowMs())
    return values.map(({ id, collection, key, bytes, bornMs, untilMs }) => ({
      id,
      collection: names.get(collection) ?? '',
      key,
      bytes,
      droppedAt: bornMs + toWallMs,
      keptUntil: untilMs === null ? null : untilMs + toWallMs,
    }))
  })
}

/** The latest, if the key has been dropped several times. */
export function droppedValue(store: Store, collection: string, key: string): { id: number; value: Uint8Array } {
  checkCollectionName(collection)
  checkKey(key)
  const { history } = store
  const found = store.read(() =>
    history.hasTables ? history.dropped.latestOf(store.collection(collection).id, key) : undefined,
  )
  const what = `the key ${JSON.stringify(key)} in the collection ${JSON.stringify(collection)}`
  if (found === undefined)
    throw failure('NOT_FOUND', `No value of ${what} is set aside. "peelsync dropped" lists those that are.`)
  if (found.value === undefined) throw failure('DAMAGED', `The value of ${what} that was set aside is damaged on disk.`)
  return { id: found.id, value: found.value }
}

/** Writes the value anew, unless the key has one by now. Returns its tag. */
export async function restoreDropped(
  store: Store,
  data: DataBackend,
  collection: string,
  key: string,
): Promise<string> {
  const { id, value } = droppedValue(store, collection, key)
  const [tag] = await data.write(collection, [{ key, value, ifVersion: null }]).catch((error: unknown) => {
    if (!hasCode(error, 'VERSION_MISMATCH')) throw error
    const wayOut = 'Read the one that is set aside with "peelsync dropped --get", and put it if you want it.'
    throw failure(error.code, `The key ${JSON.stringify(key)} has a value by now, so nothing was written. ${wayOut}`)
  })
  await store.revise(collection, () => store.history.dropped.remove(id))
  return tag
}

/** Returns how many there were. */
export function clearDropped(store: Store): Promise<number> {
  const { dropped } = store.history
  return store.revise('', () => {
    let count = 0
    for (let page = dropped.after(0, droppedPerPage); page.length > 0;) {
      count += page.length
      page = dropped.after(page[page.length - 1].id, droppedPerPage)
    }
    dropped.clear()
    return count
  })
}
