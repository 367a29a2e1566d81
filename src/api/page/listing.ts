import { type Child, html } from './dom.js'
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
    }
    this.#show()
  }

  footer(): Child {
    if (this.error !== undefined) return html('p', { class: 'banner bad' }, literal(this.error))
    const starts = this.#starts
    const next = this.shown?.next ?? null
    if (starts.length === 0 && next === null) return undefined
    // A button that was really disabled would drop the keyboard's focus.
    const turn = (label: string, to: string[] | false): Element => {
      const onclick = (): void => {
        if (to === false) return
        this.#starts = to
        void this.load()
      }
      return html('button', { 'aria-disabled': String(to === false), onclick }, label)
    }
    return html(
      'div',
      { class: 'pager' },
      turn('Previous', starts.length > 0 && starts.slice(0, -1)),
      html('small', {}, `Page ${starts.length + 1}`),
      turn('Next', next !== null && [...starts, next]),
    )
  }
}
