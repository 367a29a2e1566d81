// Moving the horizon over what is due, and then removing what lies within it.
import type { Clock, WriterId } from '../../model/clock.js'
import { dotsOf, type Ledger } from '../../model/ledger.js'
import { tombstoneLifeOf } from '../../model/retention.js'
import { DotKind } from '../tables/dots.js'
import type { RowNumber } from '../tables/places.js'
import type { Stored } from '../tables/version-table.js'
import { loaded, rowsPerStep, type Subject } from './parts.js'

export interface Move {
  /** The joined clocks of the tombstones and expired values that can go, and of the values that are too old. */
  readonly horizon: Map<WriterId, number>
  readonly aged: Map<WriterId, number>
  /** Something is due, and has to wait until more has been seen. */
  isBlocked: boolean
  /** Until more is due. */
  nextMs: number
}

export async function planMove(subject: Subject): Promise<Move> {
  const { store, name, retention } = subject
  const ledger = (): Ledger => store.history.bookOf(store.collection(name)).ledger
  const move: Move = { horizon: new Map(), aged: new Map(), isBlocked: false, nextMs: Infinity }
  const takeIn = async (rows: Iterable<RowNumber[]>, vector: 'horizon' | 'aged'): Promise<void> => {
    for await (const page of loaded(subject, rows)) {
      const present = ledger()
      for (const { version } of page) {
        // Whatever was written before a value that is too old is too old itself, seen or not.
        const isSafe = vector === 'aged' || present.covers('seen', version.clock)
        if (isSafe && !present.awaitsBaselines) joinInto(move[vector], version.clock)
        else move.isBlocked = true
      }
    }
  }
  const tombstoneMs = tombstoneLifeOf(retention)
  await takeIn(dueDots(subject, DotKind.tombstone, tombstoneMs, move), 'horizon')
  await takeIn(dueDots(subject, DotKind.value, retention.maxAgeMs, move), 'aged')
  // A horizon that ran ahead for an expired value would take younger tombstones with it.
  await takeIn(expiredRows(subject, tombstoneMs < Infinity ? tombstoneMs : 0, move), 'horizon')
  return move
}

/** The ledger may have been emptied since the plan was made. */
export function moved(ledger: Ledger, { horizon, aged }: Move): Ledger {
  const isStillSeen = [...horizon].every(([writer, time]) => time <= ledger.of(writer).seen)
  return isStillSeen && !ledger.awaitsBaselines ? ledger.raised('horizon', horizon).raised('aged', aged) : ledger
}

/** Returns how long until a value that is within the horizon has surely expired. */
export async function removeForgotten(subject: Subject): Promise<number> {
  const { store, name, retention } = subject
  const { history } = store
  const { id } = store.collection(name)
  const ledger = (): Ledger => history.bookOf(store.collection(name)).ledger
  const remove = async (rows: Iterable<RowNumber[]>, vector: 'horizon' | 'aged', kind: DotKind): Promise<void> => {
    const goes = ({ version: { clock, value } }: Stored): boolean =>
      (value === null) === (kind === DotKind.tombstone) && ledger().covers(vector, clock) && !ledger().awaitsBaselines
    for await (const page of loaded(subject, rows)) {
      if (!page.some(goes)) continue
      await store.revise(name, (revision) => {
        // Watchers have heard of a value whose own lifetime has ended.
        const isNews = new Set(vector === 'aged' ? history.living(page) : [])
        for (const one of revision.remove(page.filter(goes)))
          if (isNews.has(one)) revision.depart(one.version.key, true)
      })
    }
  }
  const within = function* (kind: DotKind, vector: 'horizon' | 'aged'): Generator<RowNumber[]> {
    for (const run of history.dots.runsOf(id, kind)) {
      yield* history.dots.rowsThrough(run, ledger().of(run.writer)[vector], rowsPerStep)
    }
  }
  if (!ledger().hasHorizon) return Infinity
  const waits = { nextMs: Infinity }
  const tombstoneMs = tombstoneLifeOf(retention)
  if (tombstoneMs < Infinity) await remove(within(DotKind.tombstone, 'horizon'), 'horizon', DotKind.tombstone)
  if (retention.maxAgeMs < Infinity) await remove(within(DotKind.value, 'aged'), 'aged', DotKind.value)
  await remove(expiredRows(subject, 0, waits), 'horizon', DotKind.value)
  return waits.nextMs
}

/** Of each writer, the versions before the first that is not old yet. One time is covered whole, or not at all. */
function* dueDots(
  { store, name }: Subject,
  kind: DotKind,
  ageMs: number,
  waits: { nextMs: number },
): Generator<RowNumber[]> {
  if (ageMs === Infinity) return
  const { dots, clock } = store.history
  const oldMs = clock.surelyAgo(ageMs)
  for (const run of dots.runsOf(store.collection(name).id, kind)) {
    const young = dots.firstYoungerThan(run, oldMs)
    if (young !== undefined) waits.nextMs = Math.min(waits.nextMs, young.bornMs - oldMs, ageMs)
    // What arrives from here on is young.
    const lastRow = store.collection(name).lastRow
    for (const rows of dots.rowsThrough(run, (young?.time ?? Number.MAX_SAFE_INTEGER) - 1, rowsPerStep)) {
      yield rows.filter((row) => row <= lastRow)
    }
  }
}

/** The values that have surely expired, and have been here for at least `leastMs`. */
function* expiredRows({ store, name }: Subject, leastMs: number, waits: { nextMs: number }): Generator<RowNumber[]> {
  const { deadlines, clock } = store.history
  for (const page of deadlines.told(store.collection(name).id, rowsPerStep)) {
    const leftMs = page.map(({ bornMs, lifeMs }) => Math.max(lifeMs, leastMs) - clock.sureAgeOf(bornMs))
    waits.nextMs = Math.min(waits.nextMs, ...leftMs.filter((ms) => ms > 0))
    yield page.filter((_, i) => leftMs[i] <= 0).map(({ row }) => row)
  }
}

function joinInto(times: Map<WriterId, number>, clock: Clock): void {
  for (const { writer, time } of dotsOf(clock) ?? []) times.set(writer, Math.max(time, times.get(writer) ?? 0))
}
