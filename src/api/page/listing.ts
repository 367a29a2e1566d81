import { type Child, html } from './dom.js'
import { pager } from './pager.js'
import type { Page } from './shapes.js'
import { literal, messageOf } from './text.js'

type Scope = Readonly<Record<'name' | 'prefix', string>>
type List<Item> = (query: Readonly<Record<string, string>>) => Promise<Page<Item>>

/** One page of a listing, with the way back and forth. A reply that a later request has overtaken is dropped. */
export class Listing<Item> {
  /** With the page, so that an item is never acted on in a collection other than its own. */
  shown: (Page<Item> & Scope) | undefined
  error: string | undefined
  #scope: Scope = { name: 'default', prefix: '' }
  #starts: string[] = []
  #requests = 0
  readonly #list: List<Item>
  readonly #show: () => void

  constructor(list: List<Item>, show: () => void) {
    this.#list = list
    this.#show = show
  }

  open(scope: Scope): Promise<void> {
    this.#scope = scope
    this.#starts = []
    return this.load()
  }

  async load(): Promise<void> {
    const request = ++this.#requests
    const scope = this.#scope
    const isCurrent = (): boolean => request === this.#requests
    const from = (after?: string): Promise<Page<Item>> => this.#list({ ...scope, ...(after && { after }) })
    try {
      let page = await from(this.#starts.at(-1))
      // A stretch of deleted keys gives an empty page that is not the last.
      while (page.items.length === 0 && page.next !== null && isCurrent()) page = await from(page.next)
      if (!isCurrent()) return
      if (page.items.length === 0 && this.#starts.pop() !== undefined) return await this.load()
      this.shown = { ...page, ...scope }
      this.error = undefined
    } catch (error) {
      if (!isCurrent()) return
      this.error = messageOf(error)
      // The items of another collection would pass for this one's.
      if (this.shown?.name !== scope.name) this.shown = undefined
    }
    this.#show()
  }

  footer(): Child {
    if (this.error !== undefined) return html('p', { class: 'banner bad' }, literal(this.error))
    const starts = this.#starts
    const next = this.shown?.next ?? null
    if (starts.length === 0 && next === null) return undefined
    const turn = (to: string[]) => (): void => {
      this.#starts = to
      void this.load()
    }
    const back = starts.length > 0 && turn(starts.slice(0, -1))
    return pager(`Page ${starts.length + 1}`, back, next !== null && turn([...starts, next]))
  }
}
