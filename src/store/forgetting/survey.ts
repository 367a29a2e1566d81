import { baselineWriter } from '../../model/ledger.js'
import { knowing } from '../commit/history.js'
import { allKeys, type KeyRange } from '../tables/records.js'
import { rowsPerStep, type Subject } from './parts.js'

/** Has the table of dots list the collection's values while they have a `max_age`, and only then. */
export async function followMaxAge({ store, name, retention, runtime }: Subject): Promise<void> {
  const { history } = store
  const { id } = store.collection(name)
  const agesValues = retention.maxAgeMs < Infinity
  if (agesValues === (history.bookOf(store.collection(name)).notes.agesValues ?? false)) return
  if (agesValues) return store.revise(name, (revision) => revision.note({ agesValues, isSurveyed: false }))
  // The last step takes the flag with it, and so also the dots that commits have added meanwhile.
  for (let hasMore = true; hasMore; await runtime.breathe()) {
    hasMore = await store.revise(name, (revision) => {
      const isLeft = history.dots.removeSomeValues(id, 8 * rowsPerStep)
      if (isLeft) revision.note({ isSurveyed: false })
      else revision.note({ agesValues })
      return isLeft
    })
  }
}

/** Reads a collection once, for what commits would have noted had they known of it. Ages count from now. */
export async function survey({ store, name, runtime }: Subject): Promise<void> {
  const { history, records } = store
  for (let range: KeyRange | undefined = allKeys; range !== undefined; await runtime.breathe()) {
    const from: KeyRange = range
    range = await store.revise(name, (revision) => {
      const collection = store.collection(name)
      const { groups, rest } = records.page(collection, from)
      const versions = groups.flat()
      const dotted = versions.filter(({ version }) => revision.book.notes.agesValues === true || version.value === null)
      if (dotted.length > 0) history.dots.add(collection.id, dotted, revision.nowMs())
      revision.change(knowing(revision.book, versions))
      return rest
    })
  }
  await store.revise(name, (revision) => {
    const collection = store.collection(name)
    const { ledger } = revision.book
    // Every version of an own id is held, or one whose clock has its time or a later one.
    const isWhole = history.isMigrated(collection) && store.damage.keysIn(collection).length === 0
    const { vouched } = store.writers.ids
    const writers = isWhole && vouched.length > 0 && !revision.book.notes.outbox ? [...vouched, baselineWriter] : []
    revision.change({
      ledger: ledger.raised(
        'seen',
        writers.map((writer) => [writer, ledger.of(writer).known]),
      ),
    })
    revision.note({ isSurveyed: true })
  })
}
