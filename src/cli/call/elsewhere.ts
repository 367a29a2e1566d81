import { defaultCollection } from '../../model/validation.js'
import { counted, quoted } from '../../model/wording.js'
import { heldCollections, livingConflictsIn } from '../../node/data/collection-totals.js'
import type { FolderReader } from '../../node/data/folder-reader.js'
import type { Target } from '../../node/public/backend.js'
import type { CollectionState } from '../../store/tables/catalog.js'
import { note } from '../print/output.js'

/** An empty answer about the default collection must not pass for an answer about the whole node. */
export function noteElsewhere({ store }: FolderReader, target: Target, what: 'keys' | 'conflicts'): void {
  if (target !== defaultCollection) return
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
  note(`note: The collection "default" has no ${what}. ${where} Pass --collection NAME, or --collections '*'.`)
}
