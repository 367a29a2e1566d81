// A store that was rolled back or cloned writes under an id that has another history elsewhere.
import { clockAfter, type WriterId } from '../../model/clock.js'
import type { Hashed } from '../../model/hash.js'
import type { Entry, Ledger } from '../../model/ledger.js'
import { timeOf } from '../../model/version.js'
import { disowning, issuing, knowing } from '../commit/history.js'
import { allKeys, type KeyRange } from '../tables/records.js'
import type { RowNumber } from '../tables/places.js'
import type { Stored } from '../tables/version-table.js'
import { loaded, type Subject } from './parts.js'

export interface Fork {
  readonly writer: WriterId
  /** This store's writes after this time were made without knowledge of the other history. */
  readonly afterTime: number
  /** The id is one that the store still writes under. */
  readonly isPresent: boolean
}

/** Looks in a writer's ledger for a time under one of this store's ids that this store never issued. */
export function findFork({ store, name, runtime }: Subject, theirs: Ledger): Fork | undefined {
  if (theirs.entries.size === 0) return undefined
  const { writers } = store
  const { issued, isBroken } = store.history.bookOf(store.collection(name))
  const { present, shared } = writers.ids
  for (const writer of isBroken ? [] : [...present, ...shared.filter((one) => issued.has(one))]) {
    const entry = theirs.of(writer)
    const isPresent = present.includes(writer)
    const pauses = timesIn(entry).flatMap((time) => writers.pauseAround(writer, time) ?? [])
    if (pauses.length > 0) return { writer, isPresent, afterTime: Math.min(...pauses) }
    if (entry.known <= (issued.get(writer) ?? 0)) continue
    // Had the store written since the rollback, with a clock that is right, that time would lie in a pause.
    const isClockBehind = runtime.wallMs() < entry.known
    return { writer, isPresent, afterTime: writers.lastTimeBeforeRun(writer) ?? (isClockBehind ? 0 : Infinity) }
  }
  return undefined
}

function timesIn({ known, seen, stretches }: Entry): number[] {
  return [known, seen, ...stretches.flat()].filter((time) => time > 0)
}

/**
 * Gives the id up, and puts new versions in the place of the undelivered ones that were written after the fork. They
 * no longer supersede the other history's, nor are superseded by them, so where both wrote a key there is a conflict.
 * The book changes last, so a cut leaves the fork to be found again. Returns how many were written again.
 */
export async function mendFork(subject: Subject, fork: Fork): Promise<number> {
  const { store, name } = subject
  const { writer } = fork
  await store.revise(name, () => store.writers.ids.present.includes(writer) && store.writers.giveUpAsShared())
  const { rows, firstTime } = await undeliveredAfter(subject, fork)
  const commonTime = fork.afterTime > 0 ? fork.afterTime : firstTime - 1
  for await (const page of loaded(subject, [rows])) await writeAgain(subject, page, writer, commonTime)
  await store.revise(name, (revision) => revision.change(disowning(revision.book, writer)))
  return rows.length
}

async function undeliveredAfter(
  { store, name, runtime }: Subject,
  { writer, afterTime }: Fork,
): Promise<{ rows: RowNumber[]; firstTime: number }> {
  const undelivered = store.deliveries.undelivered(name)
  const found: { row: RowNumber; time: number }[] = []
  let range: KeyRange | undefined = undelivered === 0 || afterTime === Infinity ? undefined : allKeys
  for (; range !== undefined; await runtime.breathe()) {
    const { groups, rest } = store.records.page(store.collection(name), range)
    for (const { version, row } of groups.flat()) {
      if (version.author === writer && timeOf(version) > afterTime) found.push({ row, time: timeOf(version) })
    }
    range = rest
  }
  const latest = found.sort((a, b) => a.row - b.row).slice(-undelivered)
  return {
    rows: latest.map(({ row }) => row),
    firstTime: latest.reduce((first, { time }) => Math.min(first, time), Infinity),
  }
}

async function writeAgain(
  { store, name }: Subject,
  page: readonly Stored[],
  shared: WriterId,
  commonTime: number,
): Promise<void> {
  const { hasher } = store.collection(name)
  const finish = await store.revise(name, (revision) => {
    const stamp = store.writers.stamp()
    const successorOf = (gone: Stored): Hashed => {
      const common = gone.version.clock.map((entry) =>
        entry.writer === shared ? { writer: shared, time: commonTime } : entry,
      )
      const clock = clockAfter([common.filter(({ time }) => time > 0)], stamp.writer, stamp.time)
      const version = { ...store.history.travelling(gone), author: stamp.writer, clock }
      stamp.time = timeOf(version)
      return { version, hash: hasher.hash(version) }
    }
    revision.remove(page, successorOf)
    revision.change(issuing(knowing(revision.book, revision.added), revision.added, stamp.writer)[0])
    return stamp.stage()
  })
  finish()
}
