import { searchCollections } from './api.js'
import type { NamedCollection, Page } from './shapes.js'
import { messageOf } from './text.js'

const maxAgeMs = 3000

/** The daemon does the search, since the status lists only the first collections. */
export class CollectionSearch {
  /** Undefined while nothing is searched for. */
  found: Page<NamedCollection> | undefined
  error: string | undefined
  #text = ''
  #askedAtMs = 0
  #requests = 0
  readonly #show: () => void

  constructor(show: () => void) {
    this.#show = show
  }

  /** Asks again only if the text has changed, or the answer is old. */
  async look(text: string): Promise<void> {
    if (text === this.#text && (text === '' || performance.now() - this.#askedAtMs < maxAgeMs)) return
    const request = ++this.#requests
    this.#text = text
    this.#askedAtMs = performance.now()
    const reply = text === '' ? undefined : await searchCollections(text).catch(messageOf)
    if (request !== this.#requests) return
    this.error = typeof reply === 'string' ? reply : undefined
    this.found = typeof reply === 'string' ? undefined : reply
    this.#show()
  }
}
