import { conflicts } from './conflicts.js'
import { byId, html, render } from './dom.js'
import { keys } from './keys.js'
import type { Collection, Status } from './shapes.js'
import { counted, literal, number, size } from './text.js'

const prefixField = byId('prefix') as HTMLInputElement
let collections = new Map<string, Collection>()
let hasPeers = false
let chosen: string | undefined
let loadedDigest: string | undefined
let isReloading = false

prefixField.addEventListener('input', openListings)

export function showCollections(status: Status): void {
  hasPeers = status.peers.length > 0
  collections = new Map(Object.entries(status.collections))
  if (chosen === undefined || !collections.has(chosen)) {
    choose([...collections].sort(([, a], [, b]) => b.conflicts - a.conflicts || b.keys - a.keys)[0][0])
  } else {
    show()
    void reloadIfStale(collections.get(chosen)?.digest)
  }
}

async function reloadIfStale(digest: string | undefined): Promise<void> {
  if (isReloading || (digest === loadedDigest && (keys.error ?? conflicts.error) === undefined)) return
  loadedDigest = digest
  isReloading = true
  await Promise.all([keys.load(), conflicts.load()])
  isReloading = false
}

function choose(name: string): void {
  chosen = name
  loadedDigest = collections.get(name)?.digest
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
  render('collections', ...buttons)
}
