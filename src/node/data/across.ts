// A listing that runs through many collections, one after another in order of name.
import { failure } from '../../model/errors.js'
import { compareKeys } from '../../model/key-order.js'
import type { Page, PageRequest } from '../public/backend.js'
import { checkPageRequest } from '../public/selection.js'
import type { InCollection } from '../public/types.js'

/** A listing goes on in this collection, after the key if there is one. */
type Place = [collection: string, key?: string]

/** Each of these ends a page, so that other requests have their turns. */
const maxCollections = 256
const maxItems = 2048
const maxBytes = 1024 * 1024

export interface Listing<Item> {
  pageOf(name: string, request: PageRequest): Page<Item>
  bytesOf(item: Item): number
}

export function pageAcross<Item>(
  all: readonly string[],
  request: PageRequest,
  listing: Listing<Item>,
): Page<Item & InCollection> {
  checkPageRequest({ ...request, after: undefined })
  const [first, lastKey] = request.after === undefined ? [] : placeOf(request.after)
  const compare = (a: string, b: string): number => (request.reverse ? compareKeys(b, a) : compareKeys(a, b))
  const names = all.filter((name) => first === undefined || compare(name, first) >= 0).sort(compare)
  const limit = Math.min(Math.floor(request.limit ?? maxItems), maxItems)
  const items: (Item & InCollection)[] = []
  const endingAt = (...place: Place): Page<Item & InCollection> => ({ items, next: JSON.stringify(place) })
  let bytes = 0
  for (const [visited, collection] of names.entries()) {
    if (visited === maxCollections || items.length === limit || bytes > maxBytes) return endingAt(collection)
    const after = collection === first ? lastKey : undefined
    const page = listing.pageOf(collection, { ...request, after, limit: limit - items.length })
    for (const item of page.items) {
      items.push({ ...item, collection })
      bytes += listing.bytesOf(item)
    }
    if (page.next !== undefined) return endingAt(collection, page.next)
  }
  return { items, next: undefined }
}

function placeOf(after: string): Place {
  try {
    const place: unknown = JSON.parse(after)
    const isPlace =
      Array.isArray(place) && [1, 2].includes(place.length) && place.every((one) => typeof one === 'string')
    if (isPlace) return place as Place
  } catch {
    // It is refused like any other text.
  }
  throw failure('INVALID_INPUT', 'Across collections, "after" takes only the "next" of the page before.')
}
