import { listKeys, sampleValue } from './api.js'
import { html, render } from './dom.js'
import { Listing } from './listing.js'
import { preview, type Sample } from './preview.js'
import { lifetimeTag } from './retention.js'
import type { SizedEntry } from './shapes.js'
import { literal, messageOf, size } from './text.js'

export const keys = new Listing(listKeys, () => {
  show()
  void loadValue()
})

let opened: { readonly name: string; readonly key: string; content?: Sample | string } | undefined
let valueRequests = 0

async function loadValue(): Promise<void> {
  const target = opened
  if (target === undefined || !keys.shown?.items.some(({ key }) => key === target.key)) return
  const request = ++valueRequests
  const content = await sampleValue(target.name, target.key).catch(messageOf)
  if (request !== valueRequests) return
  target.content = content
  show()
}

/** What is left of a lifetime changes with no change to the collection. */
export function showLifetimes(): void {
  if (keys.shown?.items.some(({ expiresAt }) => expiresAt !== undefined)) show()
}

function show(): void {
  const { items = [], name = '', prefix = '' } = keys.shown ?? {}
  const none = prefix === '' ? 'This collection has no keys.' : 'No key begins with that.'
  render(
    'keys',
    items.length === 0
      ? keys.error === undefined && html('p', { class: 'empty' }, none)
      : html('ul', { class: 'scroll' }, ...items.map((item) => row(name, item))),
    keys.footer(),
  )
}

function row(name: string, { key, bytes, conflict, expiresAt }: SizedEntry): Element {
  const isOpen = opened?.name === name && opened.key === key
  const content = isOpen && (opened?.content ?? 'Reading…')
  const onclick = (): void => {
    opened = isOpen ? undefined : { name, key }
    show()
    void loadValue()
  }
  return html(
    'li',
    { 'data-key': JSON.stringify([name, key]) },
    html(
      'button',
      { 'aria-expanded': String(isOpen), onclick },
      html(
        'span',
        { class: 'tagged' },
        html('code', {}, literal(key)),
        conflict && html('span', { class: 'tag busy' }, 'conflict'),
        lifetimeTag(expiresAt),
      ),
      html('small', {}, size(bytes)),
    ),
    content && (typeof content === 'string' ? html('p', { class: 'empty' }, literal(content)) : preview(content)),
  )
}
