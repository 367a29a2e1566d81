import { tombstoneLifeOf } from '../../model/retention.js'
import type { Deadline } from '../tables/deadlines.js'
import { loaded, rowsPerStep, type Subject } from './parts.js'

/** Watchers that are further behind than this, or than `keep_deletes` if there is one, have to start again. */
const defaultDepartureLifeMs = 24 * 3600 * 1000

/** Tells watchers of the values whose lifetime has ended. Returns the next to end. */
export async function tellExpiries(subject: Subject): Promise<Deadline | undefined> {
  const { store, name } = subject
  const { deadlines, clock } = store.history
  for (const { id } = store.collection(name); ;) {
    const next = deadlines.nextUntold(id, rowsPerStep)
    const nowMs = clock.nowMs()
    const rows = next.filter(({ bornMs, lifeMs }) => bornMs + lifeMs <= nowMs).map(({ row }) => row)
    if (rows.length === 0) return next.at(0)
    const keys = new Set<string>()
    for await (const page of loaded(subject, [rows])) for (const { version } of page) keys.add(version.key)
    await store.revise(name, (revision) => {
      deadlines.markTold(rows)
      for (const key of keys) revision.depart(key, true)
    })
  }
}

/** Returns how long until the next is old. */
export async function forgetDepartures({ store, name, retention, runtime }: Subject): Promise<number> {
  const { departures, clock } = store.history
  const lifeMs = tombstoneLifeOf(retention) < Infinity ? tombstoneLifeOf(retention) : defaultDepartureLifeMs
  for (const { id } = store.collection(name); ; await runtime.breathe()) {
    const oldestMs = departures.oldestBornMs(id)
    const oldMs = clock.surelyAgo(lifeMs)
    if (oldestMs === undefined || oldestMs > oldMs)
      return oldestMs === undefined ? Infinity : Math.min(oldestMs - oldMs, lifeMs)
    await store.revise(name, (revision) => {
      const row = departures.removeOld(id, oldMs, 8 * rowsPerStep)
      revision.note({ forgottenRow: Math.max(row, revision.book.notes.forgottenRow ?? 0) })
    })
  }
}
