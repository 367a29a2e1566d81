import { CollectionSearch } from './collection-search.js'
import { conflicts } from './conflicts.js'
import { byId, html, render } from './dom.js'
import { keys, showLifetimes } from './keys.js'
import type { Collection, Status } from './shapes.js'
import { counted, literal, number, size } from './text.js'

/** A collection that the status does not list has no digest to watch, so it is read again this often. */
const unlistedReloadMs = 3000
const prefixField = byId('prefix') as HTMLInputElement
const nameField = byId('collection-name') as HTMLInputElement
const search = new CollectionSearch(show)
let collections = new Map<string, Collection>()
let hasPeers = false
let isCut = false
let note = ''
let chosen: string | undefined
let loadedMark: string | number | undefined
let isReloading = false

prefixField.addEventListener('input', openListings)
nameField.addEventListener('input', () => void search.look(nameField.value))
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
  note = isCut ? cutNote(status) : ''
  void search.look(nameField.value)
  showLifetimes()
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
  return `These are the first ${collections.size} by name. Not listed: ${more}. Find any by its name.`
}

/** Changes when the collection may have. A value that expires leaves the digest as it is. */
function markOf(name: string): typeof loadedMark {
  const listed = collections.get(name)
  if (listed !== undefined) return `${listed.digest} ${listed.keys} ${listed.conflicts}`
  return isCut ? Math.floor(performance.now() / unlistedReloadMs) : undefined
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
  const shown = search.found ? new Map(search.found.items.map((one) => [one.name, one])) : collections
  const buttons = Array.from(shown, ([name, collection]) =>
    html(
      'button',
      { 'data-key': name, 'aria-pressed': String(name === chosen), onclick: () => choose(name) },
      html('b', {}, literal(name)),
      html('small', {}, `${counted(collection.keys, 'key')} · ${size(collection.bytes)}`),
      collection.tombstones > 0 && html('small', {}, counted(collection.tombstones, 'tombstone')),
      collection.conflicts > 0 && html('small', { class: 'busy' }, counted(collection.conflicts, 'conflict')),
      collection.undelivered > 0 &&
        hasPeers &&
        html('small', { class: 'busy' }, `${number(collection.undelivered)} undelivered`),
    ),
  )
  const typed = chosen !== undefined && !shown.has(chosen) && !collections.has(chosen) && chosen
  render('collections', typed && unlistedButton(typed), ...buttons)
  render('unlisted', literal(search.error ?? searchNote() ?? note))
}

function searchNote(): string | undefined {
  if (search.found === undefined) return undefined
  const { items, next } = search.found
  if (next !== null) return `These are the first ${items.length} that match. Type more of the name.`
  return items.length === 0 ? 'No collection matches.' : `Found ${counted(items.length, 'collection')}.`
}

function unlistedButton(name: string): Element {
  return html(
    'button',
    { 'data-key': name, 'aria-pressed': 'true', onclick: () => choose(name) },
    html('b', {}, literal(name)),
    html('small', {}, isCut ? 'Opened by name' : 'Empty'),
  )
}
