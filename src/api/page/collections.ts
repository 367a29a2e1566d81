import { conflicts } from './conflicts.js'
import { byId, html, render } from './dom.js'
import { keys } from './keys.js'
import type { Collection, Status } from './shapes.js'
import { counted, literal, number, size } from './text.js'

/** A collection that the status does not list has no digest to watch, so it is read again this often. */
const unlistedReloadMs = 3000
const prefixField = byId('prefix') as HTMLInputElement
const nameField = byId('collection-name') as HTMLInputElement
let collections = new Map<string, Collection>()
let hasPeers = false
let isCut = false
let chosen: string | undefined
let loadedMark: string | number | undefined
let isReloading = false

prefixField.addEventListener('input', openListings)
byId('open-collection').addEventListener('submit', (event) => {
  event.preventDefault()
  choose(nameField.value)
  byId('collections').querySelector('[aria-pressed=true]')?.scrollIntoView({ block: 'nearest' })
})

/** How many collections the status leaves out. It may list "default" when that is empty, but does not count it. */
export function unlistedIn({ collections: listed, totals }: Status): number {
  return totals.collections - Object.values(listed).filter(({ versions, damaged }) => versions + damaged > 0).length
}

export function showCollections(status: Status): void {
  hasPeers = status.totals.peers > 0
  isCut = unlistedIn(status) > 0
  collections = new Map(Object.entries(status.collections))
  render('unlisted', isCut && cutNote(status))
  if (chosen === undefined) {
    choose([...collections].sort(([, a], [, b]) => b.conflicts - a.conflicts || b.keys - a.keys)[0][0])
  } else {
    show()
    void reloadIfStale(markOf(chosen))
  }
}

function cutNote(status: Status): string {
  const elsewhere = [...collections.values()].reduce((rest, one) => rest - one.conflicts, status.totals.conflicts)
  const more = `${counted(unlistedIn(status), 'more collection')}${elsewhere > 0 ? `, with ${counted(elsewhere, 'conflict')}` : ''}`
  return `These are the first ${collections.size} by name. Not listed: ${more}. Open any by its name.`
}

/** Changes when the collection may have. */
function markOf(name: string): typeof loadedMark {
  return collections.get(name)?.digest ?? (isCut ? Math.floor(performance.now() / unlistedReloadMs) : undefined)
}

async function reloadIfStale(mark: typeof loadedMark): Promise<void> {
  if (isReloading || (mark === loadedMark && (keys.error ?? conflicts.error) === undefined)) return
  loadedMark = mark
  isReloading = true
  await Promise.all([keys.load(), conflicts.load()])
  isReloading = false
}

function choose(name: string): void {
  chosen = name
  loadedMark = markOf(name)
  prefixField.value = ''
  show()
  openListings()
}

function openListings(): void {
  if (chosen === undefined) return
  const scope = { name: chosen, prefix: prefixField.value }
  render('outcome')
  void keys.open(scope)
  void conflicts.open(scope)
}

function show(): void {
  const buttons = Array.from(collections, ([name, collection]) =>
    html(
      'button',
      { 'data-key': name, 'aria-pressed': String(name === chosen), onclick: () => choose(name) },
      html('b', {}, literal(name)),
      html('small', {}, `${counted(collection.keys, 'key')} · ${size(collection.bytes)}`),
      collection.conflicts > 0 && html('small', { class: 'busy' }, counted(collection.conflicts, 'conflict')),
      collection.undelivered > 0 &&
        hasPeers &&
        html('small', { class: 'busy' }, `${number(collection.undelivered)} undelivered`),
    ),
  )
  const typed = chosen !== undefined && !collections.has(chosen) && chosen
  render('collections', typed && unlistedButton(typed), ...buttons)
}

function unlistedButton(name: string): Element {
  return html(
    'button',
    { 'data-key': name, 'aria-pressed': 'true', onclick: () => choose(name) },
    html('b', {}, literal(name)),
    html('small', {}, isCut ? 'Opened by name' : 'Empty'),
  )
}
