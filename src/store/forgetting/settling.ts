import { baselineWriter, type Ledger } from '../../model/ledger.js'
import { tombstoneLifeOf } from '../../model/retention.js'
import type { Revision } from '../commit/revision.js'
import type { RowNumber } from '../tables/places.js'
import type { Stored } from '../tables/version-table.js'
import { loaded, type Subject } from './parts.js'

const leastAsideMs = 60_000
const defaultAsideMs = 24 * 3600 * 1000
/** A peer's deadline for a value differs from this node's by the time on the line. */
const aboutExpiredMs = 5_000

/** What a node may take over from a writer that it has all the versions of. A node without a `max_age` ages nothing. */
export function settled(own: Ledger, theirs: Ledger, { retention }: Pick<Subject, 'retention'>): Ledger {
  return own.taking(theirs, retention.maxAgeMs < Infinity ? ['seen', 'horizon', 'aged'] : ['seen', 'horizon'])
}

/** What it may take over at any time. A part of a horizon would leave out what its tombstones superseded. */
export function following(own: Ledger, theirs: Ledger, { retention }: Pick<Subject, 'retention'>): Ledger {
  if (!own.reaches(theirs, 'horizon')) return own
  return own.taking(theirs, retention.maxAgeMs < Infinity ? ['horizon', 'aged'] : ['horizon'])
}

/**
 * Drops versions that a writer lacks although its horizon covers them, and returns how many values were set aside. This
 * node's own horizon must cover them by then, so that none can come back, wherever the work is cut short.
 */
export async function dropOutdated(subject: Subject, rows: readonly RowNumber[]): Promise<number> {
  const { store, name } = subject
  let setAside = 0
  for await (const page of loaded(subject, [rows])) {
    setAside += await store.revise(name, (revision) => {
      // What goes may have superseded a baseline. The node does not wait for the loader, who may be dead.
      if (revision.book.ledger.awaitsBaselines)
        revision.change({ ledger: revision.book.ledger.raised('seen', [[baselineWriter, 1]]) })
      const { ledger } = revision.book
      const leftMs = new Map(page.map((one) => [one, store.history.leftMsOf(one) ?? Infinity]))
      const gone = revision.remove(page.filter(({ version }) => ledger.covers('horizon', version.clock)))
      let kept = 0
      for (const one of gone.filter(({ version }) => version.value !== null)) {
        const isExpiry = (leftMs.get(one) ?? Infinity) < aboutExpiredMs || ledger.covers('aged', one.version.clock)
        revision.depart(one.version.key, isExpiry)
        if (!isExpiry) kept += putAside(subject, revision, one)
      }
      if (kept > 0) store.history.dropped.trim()
      return kept
    })
  }
  return setAside
}

/** A baseline may be from a file that the peer never saw, and not deleted at all. So it is kept with no time limit. */
function putAside({ store, name, retention }: Subject, revision: Revision, { version }: Stored): number {
  const { key, value, author } = version
  if (value === null) return 0
  const lifeMs = tombstoneLifeOf(retention)
  const bornMs = revision.nowMs()
  const untilMs =
    author === null ? null : bornMs + (lifeMs < Infinity ? Math.max(lifeMs, leastAsideMs) : defaultAsideMs)
  store.history.dropped.add({ collection: store.collection(name).id, key, bornMs, untilMs }, value)
  return 1
}
