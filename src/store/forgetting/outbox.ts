// A send-only collection is an outbox: its rows go to a writer in order, and are dropped here some time after that.
import type { WriterId } from '../../model/clock.js'
import { toHex } from '../../model/hash.js'
import type { Stretch } from '../../model/ledger.js'
import { sizeOf, timeOf } from '../../model/version.js'
import { retireWriter } from '../commit/writer.js'
import type { Book, OutboxNotes } from '../tables/books.js'
import type { Stored } from '../tables/version-table.js'
import { rowsPerStep, type Subject } from './parts.js'

/** The next part of an upload. */
export interface Parcel {
  readonly versions: readonly Stored[]
  /** What the receiver will have seen whole. */
  readonly stretches: readonly Stretch[]
  readonly throughRow: number
}

type Place = Pick<Subject, 'store' | 'name'>

const nothingSent: OutboxNotes = { sentRow: 0, droppedRow: 0, sentTimes: {}, receipts: [] }
/** Receipts that are this close together, as a share of `keep_sent`, count as the later one. */
const receiptShare = 1 / 32

const bookOf = ({ store, name }: Place): Book => store.history.bookOf(store.collection(name))

export function hasUnsent(place: Place): boolean {
  return place.store.collection(place.name).lastRow > (bookOf(place).notes.outbox?.sentRow ?? 0)
}

export function nextParcel(place: Place, mostBytes: number): Parcel {
  const collection = place.store.collection(place.name)
  const { issued, notes } = bookOf(place)
  const { sentRow, sentTimes } = notes.outbox ?? nothingSent
  const { versions: read, reached } = place.store.records.afterRow(collection, sentRow)
  let bytes = 0
  const versions = read.filter(({ version }, i) => (bytes += sizeOf(version)) <= mostBytes || i === 0)
  const isEnd = versions.length === read.length && reached >= collection.lastRow
  const throughRow = isEnd
    ? collection.lastRow
    : versions.length < read.length
      ? versions[versions.length - 1].row
      : reached
  const stretches = Array.from(issued, ([writer, last]) => ({
    writer,
    after: sentTimes[toHex(writer)] ?? 0,
    through: isEnd ? last : Math.min(last, lastWholeTime(writer, versions)),
  }))
  return { versions, stretches: stretches.filter(({ after, through }) => through > after), throughRow }
}

/**
 * A writer's times rise with the rows, but the versions of its last time may go on in the next parcel. The result is a
 * time that it has issued: any other would come back in the peer's ledger as the sign of a rollback.
 */
function lastWholeTime(writer: WriterId, versions: readonly Stored[]): number {
  const times = timesBy(writer, versions)
  return times.findLast((time) => time < times[times.length - 1]) ?? 0
}

function timesBy(writer: WriterId, versions: readonly Stored[]): number[] {
  return versions.flatMap(({ version }) => (version.author === writer ? timeOf(version) : []))
}

/** If a crash loses this, the parcel is sent again. From its first parcel on, an outbox vouches for nothing. */
export function noteSent(place: Place, { stretches, throughRow }: Parcel, keepSentMs: number): void {
  const { history } = place.store
  const { ledger, notes } = bookOf(place)
  const before = notes.outbox ?? nothingSent
  const nowMs = history.clock.nowMs()
  const replacesLast =
    nowMs - (before.receipts.at(-2)?.[1] ?? -Infinity) <= keepSentMs * receiptShare || keepSentMs === 0
  const outbox = {
    ...before,
    sentRow: Math.max(before.sentRow, throughRow),
    sentTimes: { ...before.sentTimes, ...Object.fromEntries(stretches.map((one) => [toHex(one.writer), one.through])) },
    receipts: [...(replacesLast ? before.receipts.slice(0, -1) : before.receipts), [throughRow, nowMs] as const],
  }
  history.clock.isUnsaved = true
  history.amend(place.store.collection(place.name), {
    ledger: notes.outbox === undefined ? ledger.emptied() : ledger,
    notes: { ...notes, outbox },
  })
}

/** Dropping is no delete, and no change to a watcher. Returns how long until more can go. */
export async function dropSent(subject: Subject, keepSentMs: number): Promise<number> {
  const { store, name, runtime } = subject
  const { clock } = store.history
  const leftMsOf = ([, atMs]: readonly [number, number]): number => keepSentMs - clock.sureAgeOf(atMs)
  for (; ; await runtime.breathe()) {
    redateFutureReceipts(subject)
    const { receipts, droppedRow } = bookOf(subject).notes.outbox ?? nothingSent
    const due = receipts.findLast((receipt) => leftMsOf(receipt) <= 0)
    if (due === undefined) return receipts.length === 0 ? Infinity : leftMsOf(receipts[0])
    const { versions, reached } = store.records.afterRow(store.collection(name), droppedRow)
    const going = versions.filter(({ row }) => row <= due[0]).slice(0, rowsPerStep)
    const lastRow =
      going.length === rowsPerStep
        ? going[rowsPerStep - 1].row
        : reached === droppedRow
          ? due[0]
          : Math.min(reached, due[0])
    await store.revise(name, (revision) => {
      const outbox = revision.book.notes.outbox
      if (outbox === undefined) return
      revision.remove(going)
      const droppedTimes = { ...outbox.droppedTimes }
      for (const writer of revision.book.issued.keys()) {
        const time = timesBy(writer, going).at(-1) ?? 0
        if (time > (outbox.sentTimes[toHex(writer)] ?? 0)) droppedTimes[toHex(writer)] = time
      }
      const left = outbox.receipts.filter(([row]) => row > lastRow)
      revision.note({ outbox: { ...outbox, droppedRow: lastRow, droppedTimes, receipts: left } })
    })
  }
}

/** The steady clock has been set back since they were noted. They would wait for it to get there again. */
function redateFutureReceipts(place: Place): void {
  const { history } = place.store
  const { notes } = bookOf(place)
  const nowMs = history.clock.nowMs()
  if (!notes.outbox?.receipts.some(([, atMs]) => atMs > nowMs)) return
  const receipts = notes.outbox.receipts.map(([row, atMs]) => [row, Math.min(atMs, nowMs)] as const)
  history.amend(place.store.collection(place.name), { notes: { ...notes, outbox: { ...notes.outbox, receipts } } })
}

/** The collection lacks what it has dropped, so the store can vouch only for what it has not sent yet. */
export function endOutbox({ store, name }: Place): Promise<void> {
  return store.revise(name, (revision) => {
    const { ledger, issued, notes } = revision.book
    if (notes.outbox === undefined) return
    const { sentTimes, droppedTimes } = notes.outbox
    const unsent = Array.from(issued, ([writer, through]) => ({
      writer,
      after: Math.max(sentTimes[toHex(writer)] ?? 0, droppedTimes?.[toHex(writer)] ?? 0),
      through,
    }))
    retireWriter(store.meta)
    revision.change({
      ledger: ledger.emptied().withStretches(unsent),
      issued: new Map(),
      notes: { ...notes, outbox: undefined },
    })
  })
}

export function outboxesOf(store: Place['store']): string[] {
  const ids = store.history.collectionsWithOutbox()
  return ids.size === 0 ? [] : store.collections().flatMap(({ id, name }) => (ids.has(id) ? name : []))
}
