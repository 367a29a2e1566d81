import { raceSignal } from 'race-signal'
import type { DataBackend, Page, PageRequest } from './backend.js'
import type { Abortable, Conflict } from './types.js'

/** Follows a listing from page to page, up to `limit` items in all. */
export async function* pagesOf<Item>(
  fetchPage: (request: PageRequest) => Promise<Page<Item>>,
  { prefix, start, end, after, reverse, limit = Infinity, signal }: PageRequest & Abortable,
): AsyncGenerator<Item[]> {
  for (let left = limit; left !== 0;) {
    signal?.throwIfAborted()
    const { items, next } = await fetchPage({
      prefix,
      start,
      end,
      after,
      reverse,
      limit: left === Infinity ? undefined : left,
    })
    yield items
    if (next === undefined) return
    after = next
    left -= items.length
  }
}

/** An abort is obeyed between any two items, and while a page is on its way. */
export async function* itemsOf<Item, Shown>(
  fetchPage: (request: PageRequest) => Promise<Page<Item>>,
  options: PageRequest & Abortable,
  show: (item: Item) => Shown,
): AsyncGenerator<Shown> {
  const { signal } = options
  for await (const page of pagesOf((request) => raceSignal(fetchPage(request), signal), options)) {
    for (const item of page) {
      signal?.throwIfAborted()
      yield show(item)
    }
  }
}

/** A key comes first among those that it is a prefix of, so one short page settles it. */
export async function conflictOfKey(data: DataBackend, collection: string, key: string): Promise<Conflict | undefined> {
  const { items } = await data.conflicts(collection, { prefix: key, limit: 1 })
  return items.find((conflict) => conflict.key === key)
}
