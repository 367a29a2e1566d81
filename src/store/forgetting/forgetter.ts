import type { WriterId } from '../../model/clock.js'
import { failure, hasCode, messageOf } from '../../model/errors.js'
import type { Ledger } from '../../model/ledger.js'
import { keepsAll, tombstoneLifeOf } from '../../model/retention.js'
import { type Cancel, type Log, type Runtime, Timer } from '../../model/runtime.js'
import { Signal } from '../../model/signal.js'
import { lifetimeOf } from '../commit/history.js'
import type { Commit } from '../commit/plan.js'
import { retireWriter } from '../commit/writer.js'
import type { Book } from '../tables/books.js'
import { DotKind } from '../tables/dots.js'
import { Agenda } from './agenda.js'
import { forgetDepartures, tellExpiries } from './expiry.js'
import { moved, planMove, removeForgotten } from './horizon.js'
import { dropSent } from './outbox.js'
import type { ForgettingStore, Rules, Subject } from './parts.js'
import { followMaxAge, survey } from './survey.js'

/** What falls due within a sixteenth of a period goes together, which spares the disk and the links. */
const stepsPerPeriod = 16
const [leastStepMs, mostStepMs] = [200, 3_600_000]
/** Watchers hear of an expiry at most this late. */
const mostExpiryStepMs = 5_000
/** Forgetting waits this long for an exchange to end, so that the exchange ends with both sides equal. */
const mostPatienceMs = 30_000
const retryMs = 60_000
const dropSentEveryMs = 1_000
/** What is only in memory mostly rides on the next commit. */
const saveAfterMs = 30_000
/** A clock that is not set at boot counts no time off, so what it has counted while running must be on disk. */
const saveClockEveryMs = 15 * 60_000
/** Two visits that are to no one collection. No collection can have these names. */
const wholeStore = ''
const setAside = '\0'

const noRules: Rules = { retentionOf: () => keepsAll, mayWrite: () => false, keepSentMs: () => undefined }

function stepOf(periodMs: number, mostMs = mostStepMs): number {
  return Math.min(mostMs, Math.max(leastStepMs, periodMs / stepsPerPeriod))
}

/** Decides when each collection forgets, and has it do so. It does nothing until it is given rules. */
export class Forgetter {
  /** A collection's ledger should be told to its neighbours. If it `asks`, theirs are wanted in return. */
  readonly news = new Signal<{ collection: string; asks: boolean }>()
  /** The collections in which something is due, and waits for a writer's word that all before it has been seen; and since when. */
  readonly blocked = new Map<string, number>()
  readonly visited = new Signal()
  rules = noRules
  private readonly store: ForgettingStore
  private readonly runtime: Runtime
  private readonly log: Log
  private readonly agenda: Agenda
  private readonly saveTimer: Timer
  /** Those whose horizon has moved, and that may still hold what lies within it. */
  private readonly removing = new Set<string>()
  /** Those that hold something whose time is being counted. */
  private readonly waiting = new Set<string>()
  private readonly holds = new Map<string, number>()
  private readonly waitingSinceMs = new Map<string, number>()
  private readonly told = new WeakSet<Ledger>()
  private isClosed = false

  constructor(store: ForgettingStore, runtime: Runtime, log: Log) {
    this.store = store
    this.log = log
    this.runtime = runtime
    this.agenda = new Agenda(runtime, (name) => this.visit(name))
    this.saveTimer = new Timer(runtime, () => void this.save())
    store.committed.listen((commit) => this.noteCommit(commit))
    store.history.amended.listen(() => this.isClosed || this.saveTimer.within(saveAfterMs))
    store.history.clock.corrected.listen(() => this.visitAll())
  }

  /** Finds what there is to do, as is needed at the start and whenever the rules give other answers. */
  visitAll(): void {
    if (this.rules !== noRules) this.agenda.within(wholeStore, 0)
  }

  agesValues(name: string): boolean {
    return this.rules.retentionOf(name).maxAgeMs < Infinity && this.rules.keepSentMs(name) === undefined
  }

  /** Whether anything in the collection has gone, or will. */
  isActive(name: string): boolean {
    const { history } = this.store
    const collection = this.store.collection(name)
    if (tombstoneLifeOf(this.rules.retentionOf(name)) < Infinity) return true
    return history.isUsed && (history.bookOf(collection).ledger.hasHorizon || history.deadlines.anyIn(collection.id))
  }

  subject(name: string): Subject {
    // Every long loop breathes, so this ends them all when the store closes.
    const breathe = (): Promise<void> => this.runtime.breathe().then(() => this.checkOpen())
    const runtime = { wallMs: () => this.runtime.wallMs(), breathe }
    return { store: this.store, name, retention: this.rules.retentionOf(name), runtime }
  }

  /** Does all that is due now. A process that will not live to see a timer fire calls this. */
  async catchUp(): Promise<void> {
    if (this.rules !== noRules) await this.agenda.now([wholeStore])
    await this.finishVisits()
  }

  /** As `catchUp`, but only for the collections that something has happened to. */
  finishVisits(): Promise<void> {
    return this.agenda.now()
  }

  /** Asks that nothing be removed from the collection for a while. */
  hold(name: string): Cancel {
    const count = (step: number): void => {
      const holds = (this.holds.get(name) ?? 0) + step
      if (holds > 0) this.holds.set(name, holds)
      else if (this.holds.delete(name) && this.waitingSinceMs.has(name)) this.agenda.within(name, 0)
    }
    count(1)
    return () => count(-1)
  }

  /** Declares that nothing is missing of what these ids wrote. Returns whether that changes anything. */
  async closeWriters(name: string, writers: readonly WriterId[]): Promise<boolean> {
    const closed = ({ ledger }: Book): Ledger =>
      ledger.raised(
        'seen',
        writers.map((one) => [one, ledger.of(one).known]),
      )
    const book = this.bookOf(name)
    if (book.notes.outbox !== undefined || book.isBroken || closed(book) === book.ledger) return false
    await this.store.revise(name, (revision) => revision.change({ ledger: closed(revision.book) }))
    this.tell(name, false)
    this.agenda.within(name, 0)
    return true
  }

  isRemoving(name: string): boolean {
    return this.removing.has(name)
  }

  askAround(name: string): void {
    if (!this.blocked.has(name)) this.blocked.set(name, this.runtime.monotonicMs())
    this.tell(name, true)
  }

  /** Takes a ledger that a peer's word has raised. It is told on before anything is removed, while digests still match. */
  adopt(name: string, ledger: Ledger): void {
    const before = this.bookOf(name).ledger
    const collection = this.store.collection(name)
    if (ledger === before || collection.id === 0) return
    this.store.history.amend(collection, { ledger })
    const hasMoved = ledger.forgetsMoreThan(before)
    if (hasMoved) this.tell(name, false)
    if (hasMoved && this.rules !== noRules) this.removing.add(name)
    if (this.removing.has(name) || this.blocked.has(name)) this.agenda.within(name, 0)
    else this.wake(name)
  }

  noteSent(name: string, keepSentMs: number): void {
    this.agenda.within(name, Math.max(keepSentMs, dropSentEveryMs))
  }

  /** Something other than a commit has happened to the collection. */
  wake(name: string): void {
    if (this.isActive(name)) this.agenda.within(name, this.stepMsOf(name))
  }

  noteSetAside(): void {
    this.agenda.within(setAside, 0)
  }

  async close(): Promise<void> {
    this.isClosed = true
    this.saveTimer.stop()
    await this.agenda.close()
    this.removing.clear()
    this.visited.emit()
    await this.save()
  }

  private bookOf(name: string): Book {
    return this.store.history.bookOf(this.store.collection(name))
  }

  private stepMsOf(name: string): number {
    const periodMs = tombstoneLifeOf(this.rules.retentionOf(name))
    return periodMs < Infinity ? stepOf(periodMs) : mostExpiryStepMs
  }

  private noteCommit({ collection: name, added }: Commit): void {
    if (this.rules === noRules) return
    let soonestMs = tombstoneLifeOf(this.rules.retentionOf(name)) < Infinity ? this.stepMsOf(name) : Infinity
    for (const { version } of added) {
      const ttlMs = lifetimeOf(version)
      if (ttlMs !== undefined) soonestMs = Math.min(soonestMs, Math.max(leastStepMs, ttlMs - (version.ageMs ?? 0)))
    }
    this.agenda.within(name, this.bookOf(name).isBroken ? 0 : soonestMs)
  }

  private async visit(name: string): Promise<void> {
    try {
      const nextMs = await (name === wholeStore
        ? this.visitStore()
        : name === setAside
          ? this.visitSetAside()
          : this.visitCollection(name))
      this.agenda.within(name, nextMs)
      this.waiting[nextMs < Infinity ? 'add' : 'delete'](name)
      if (nextMs < Infinity && !this.isClosed) this.saveTimer.within(saveClockEveryMs)
    } catch (error) {
      const level = hasCode(error, 'DISK_FULL', 'DAMAGED', 'STORAGE_FAILED') ? 'warn' : 'error'
      if (!hasCode(error, 'CLOSED')) this.log[level]({ collection: name }, `could not forget: ${messageOf(error)}`)
      this.agenda.within(name, hasCode(error, 'DAMAGED') ? retryMs / 60 : retryMs)
      this.removing.delete(name)
    }
    this.visited.emit()
  }

  /** Finds the collections that have anything to do. */
  private async visitStore(): Promise<number> {
    const { history } = this.store
    const withStamps = history.collectionsWithStamps()
    for (const collection of this.store.collections()) {
      const { id, name, versions, keys } = collection
      const isRuled =
        tombstoneLifeOf(this.rules.retentionOf(name)) < Infinity || this.rules.keepSentMs(name) !== undefined
      const hasUncounted = versions > keys && history.isMigrated(collection) && !history.isSurveyed(collection)
      if (isRuled || hasUncounted || withStamps.has(id)) this.agenda.within(name, 0)
    }
    this.agenda.within(setAside, 0)
    return Infinity
  }

  private async visitSetAside(): Promise<number> {
    const { dropped, clock } = this.store.history
    const leftMs = (): number => (dropped.firstEndMs() ?? Infinity) - clock.sureNowMs()
    if (leftMs() <= 0) await this.store.revise(wholeStore, () => dropped.removeEnded(clock.sureNowMs()))
    return Math.max(leftMs(), retryMs / 60)
  }

  /** Returns how long until the next visit. */
  private async visitCollection(name: string): Promise<number> {
    const subject = this.subject(name)
    const { store, rules } = this
    const keepSentMs = rules.keepSentMs(name)
    if (store.collection(name).id === 0) return Infinity
    const waitedSinceMs = this.waitingSinceMs.get(name)
    this.waitingSinceMs.delete(name)
    if (this.bookOf(name).isBroken) await this.startAfresh(name)
    const expiring = await tellExpiries(subject)
    const waits: number[] = []
    if (expiring !== undefined) {
      const { bornMs, lifeMs } = expiring
      waits.push(Math.max(bornMs + lifeMs - store.history.clock.nowMs(), stepOf(lifeMs, mostExpiryStepMs)))
    }
    if (keepSentMs !== undefined || this.bookOf(name).notes.outbox !== undefined) {
      // Without the setting, the outbox is left as it is until the node goes on the network.
      if (keepSentMs !== undefined) waits.push(Math.max(await dropSent(subject, keepSentMs), stepOf(keepSentMs)))
    } else {
      await followMaxAge(subject)
      if (!store.history.isSurveyed(store.collection(name))) await survey(subject)
      if (this.isActive(name)) waits.push(await this.forget(subject, waitedSinceMs))
      else this.blocked.delete(name)
    }
    if (!this.waitingSinceMs.has(name)) this.removing.delete(name)
    return Math.min(...waits, Math.max(await forgetDepartures(subject), this.stepMsOf(name)))
  }

  private async forget(subject: Subject, waitedSinceMs = this.runtime.monotonicMs()): Promise<number> {
    const { name } = subject
    const stepMs = this.stepMsOf(name)
    const patienceMs = this.holds.has(name) ? waitedSinceMs + mostPatienceMs - this.runtime.monotonicMs() : 0
    if (patienceMs > 0) {
      this.waitingSinceMs.set(name, waitedSinceMs)
      return patienceMs
    }
    const move = this.rules.mayWrite(name) ? await planMove(subject) : undefined
    const before = this.bookOf(name).ledger
    const ledger = move === undefined ? before : moved(before, move)
    const wasBlocked = this.blocked.has(name)
    if (!move?.isBlocked) this.blocked.delete(name)
    else if (!wasBlocked) this.blocked.set(name, this.runtime.monotonicMs())
    this.removing.add(name)
    if (ledger !== before) this.store.history.amend(this.store.collection(name), { ledger })
    const isNews = !this.told.has(ledger) && (ledger !== before || this.holdsMortal(name))
    if (isNews || (this.blocked.has(name) && !wasBlocked)) this.tell(name, this.blocked.has(name))
    const nextMs = Math.min(move?.nextMs ?? Infinity, await removeForgotten(subject))
    // The horizon may have moved again meanwhile.
    if (this.bookOf(name).ledger.forgetsMoreThan(ledger)) return this.forget(subject, waitedSinceMs)
    return Math.max(nextMs, stepMs)
  }

  private holdsMortal(name: string): boolean {
    const { dots, deadlines } = this.store.history
    const { id } = this.store.collection(name)
    return dots.anyIn(id, DotKind.tombstone) || dots.anyIn(id, DotKind.value) || deadlines.anyIn(id)
  }

  private tell(name: string, asks: boolean): void {
    this.told.add(this.bookOf(name).ledger)
    this.news.emit({ collection: name, asks })
  }

  private startAfresh(name: string): Promise<void> {
    this.log.warn({ collection: name }, 'the record of what was forgotten is damaged; peers will tell it again')
    return this.store.revise(name, (revision) => {
      if (!revision.book.isBroken) return
      retireWriter(this.store.meta)
      revision.change({})
    })
  }

  private async save(): Promise<void> {
    const { history } = this.store
    history.clock.isUnsaved ||= this.waiting.size > 0
    if (this.waiting.size > 0 && !this.isClosed) this.saveTimer.within(saveClockEveryMs)
    if (!history.isUnsaved) return
    await this.store
      .revise(wholeStore, () => {})
      .catch((error: unknown) => {
        if (!hasCode(error, 'DISK_FULL', 'STORAGE_FAILED', 'DAMAGED', 'FOLDER_IN_USE', 'CLOSED')) throw error
      })
  }

  private checkOpen(): void {
    if (this.isClosed) throw failure('CLOSED', 'The node is closed.')
  }
}
