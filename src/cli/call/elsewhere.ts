import { defaultCollection } from '../../model/validation.js'
import { counted, quoted } from '../../model/wording.js'
import { heldCollections, livingConflictsIn } from '../../node/data/collection-totals.js'
import type { FolderReader } from '../../node/data/folder-reader.js'
import type { Target } from '../../node/public/backend.js'
import type { CollectionState } from '../../store/tables/catalog.js'
import { note, toJson } from '../print/output.js'

/** An empty answer about the default collection must not pass for an answer about the whole node. */
export function noteElsewhere(
  reader: FolderReader,
  target: Target,
  what: 'keys' | 'conflicts',
  wayOut = "Pass --collection NAME, or --collections '*'.",
): void {
  if (target !== defaultCollection) return noteMixUp(reader, target)
  const { store } = reader
  const has = (one: CollectionState): boolean =>
    one[what] > 0 && (what === 'keys' ? store.history.livingKeysIn(one) : livingConflictsIn(store, one)) > 0
  const names = store.read(() =>
    has(store.collection(target))
      ? []
      : heldCollections(store)
          .filter(has)
          .map(({ name }) => name),
  )
  if (names.length === 0) return
  const where = `There are some in ${counted(names.length, 'other')}: ${quoted(names.sort())}.`
  note(`note: The collection "default" has no ${what}. ${where} ${wayOut}`)
}

/** The two flags differ by a letter, and `readings/*` is a legal name as `readings` is a legal pattern. */
export function noteMixUp({ store }: FolderReader, target: Target): void {
  const isName = typeof target === 'string'
  const given = isName ? target : target.pattern
  if (!isName && given.endsWith('*')) return
  const meant = /^(\*|[^*]*\/\*)$/.test(given) ? given : `${given.replace(/\/$/, '')}/*`
  const names = store.read(() =>
    store.collection(given).id === 0 ? heldCollections(store).map(({ name }) => name) : [],
  )
  const count = names.filter((name) => name.startsWith(meant.slice(0, -1))).length
  if (count === 0) return
  const takesIn = `The pattern ${toJson(meant)} takes in ${counted(count, 'collection')}, with --collections.`
  note(`note: There is no collection ${toJson(given)}. ${takesIn}`)
}
