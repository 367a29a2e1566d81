import { raceSignal } from 'race-signal'
import { failure, type PeelsyncError } from '../../model/errors.js'
import { type Runtime, sleep } from '../../model/runtime.js'
import { Scope } from '../../model/scope.js'
import { Signal } from '../../model/signal.js'
import { checkPrefix } from '../../model/validation.js'
import type { Store } from '../../store/store.js'
import type { Stored } from '../../store/tables/version-table.js'
import type { ChangesRequest, Found, Target } from '../public/backend.js'
import { checkTarget } from '../public/selection.js'
import type { RawChange } from '../public/types.js'
import type { Entries } from './entries.js'
import { type Event, type Events, eventsAcross, eventsIn } from './events.js'

export interface ChangeFeedOptions {
  readonly store: Store
  readonly runtime: Runtime
  readonly entries: Entries
  /** Another process does the writing, so changes have to be polled for. */
  readonly polls: boolean
  readonly versionsOf: (collection: string, key: string) => Stored[]
}

/** Where a watcher is. One that began at the beginning has missed nothing that was gone by the row `beganAt`. */
interface Position {
  readonly epoch: string
  readonly row: number
  readonly beganAt: number
}

const pollEveryMs = 100
const fromElsewhere = 'The cursor is from another node, or from before a restore or a realignment.'

/** Changes in the order of their rows. Each watcher reads from the store at its own pace, so nothing queues for it. */
export class ChangeFeed {
  private readonly options: ChangeFeedOptions
  private readonly store: Store
  private epoch: string
  private readonly wakeUp = new Signal()
  private closed = false

  constructor(options: ChangeFeedOptions) {
    this.options = options
    this.store = options.store
    this.epoch = this.store.meta.require<string>('epoch')
    this.store.rebuilt.listen(() => {
      this.epoch = this.store.meta.require<string>('epoch')
      this.wakeUp.emit()
    })
    this.store.committed.listen(() => this.wakeUp.emit())
    this.store.revised.listen(() => this.wakeUp.emit())
    this.store.closing.listen(() => {
      this.closed = true
      this.wakeUp.emit()
    })
  }

  cursor(): string {
    return this.store.read(() => `${this.presentEpoch()}-${this.store.lastRow}`)
  }

  /** A wrong request throws here, and not at the first change, which may never come. */
  changes(target: Target, request: ChangesRequest): AsyncGenerator<Found<RawChange>> {
    const { prefix = '', since } = request
    checkTarget(target)
    checkPrefix(prefix)
    const start = this.store.read(() => {
      const position = positionOf(since, this.presentEpoch(), this.store.lastRow)
      this.checkNothingMissed(
        typeof target === 'string' ? [target] : this.changedIn(target, position).values(),
        position,
      )
      return position
    })
    return this.changesAfter(target, start, request)
  }

  private presentEpoch(): string {
    return this.options.polls ? this.store.meta.require<string>('epoch') : this.epoch
  }

  /** Returns the last row that told of a loss, and is gone. */
  private checkNothingMissed(names: Iterable<string>, { epoch, row, beganAt }: Position): number {
    if (this.presentEpoch() !== epoch) throw staleCursor(fromElsewhere)
    let forgottenRow = 0
    for (const name of names) {
      forgottenRow = Math.max(
        forgottenRow,
        this.store.history.bookOf(this.store.collection(name)).notes.forgottenRow ?? 0,
      )
    }
    if (forgottenRow > Math.max(row, beganAt)) throw staleCursor('A delete after the cursor has been forgotten.')
    return forgottenRow
  }

  /** By id. In any other collection there is nothing to tell, and nothing can have been missed. */
  private changedIn({ pattern }: Exclude<Target, string>, { row }: Position): Map<number, string> {
    const scope = Scope.ofPatterns([pattern])
    const changed = row < this.store.lastRow ? this.store.history.order.changedAfter(row) : []
    return new Map([...changed].filter(([, name]) => scope.covers(name)))
  }

  private eventsAfter(target: Target, position: Position): Events & { forgottenRow: number } {
    const { store } = this
    if (typeof target === 'string') {
      return { forgottenRow: this.checkNothingMissed([target], position), ...eventsIn(store, target, position.row) }
    }
    const names = this.changedIn(target, position)
    return {
      forgottenRow: this.checkNothingMissed(names.values(), position),
      ...eventsAcross(store, names, position.row),
    }
  }

  private changeAt({ row, collection: name, key, loss }: Event): Omit<RawChange, 'cursor'> | undefined {
    // What is left of a damaged key may be stale. Its repair is a change of its own.
    if (this.store.damage.keysIn(this.store.collection(name)).includes(key)) return undefined
    const held = this.options.versionsOf(name, key)
    // If the key has changed again since, its later row will tell.
    if (held.some((one) => one.row > row) || (held.length === 0 && loss === undefined)) return undefined
    const state = this.options.entries.stateOf(key, held)
    return state.value === null && loss === 'expired' ? { ...state, expired: true } : state
  }

  private async *changesAfter(
    target: Target,
    start: Position,
    { prefix = '', signal, onPassed }: ChangesRequest,
  ): AsyncGenerator<Found<RawChange>> {
    const { store } = this
    const { runtime, polls } = this.options
    const { epoch, beganAt } = start
    for (let { row } = start; !this.closed;) {
      signal?.throwIfAborted()
      const { forgottenRow, events, reached } = store.read(() => this.eventsAfter(target, { epoch, row, beganAt }))
      if (reached === row) {
        await (polls ? raceSignal(sleep(runtime, pollEveryMs), signal) : this.wakeUp.next(signal))
        continue
      }
      const cursorAt = (at: number): string => `${epoch}-${at}${forgottenRow > at ? `-${beganAt}` : ''}`
      let told = row
      for (const event of events) {
        if (!event.key.startsWith(prefix)) continue
        if (this.closed) return
        signal?.throwIfAborted()
        const change = store.read(() => this.changeAt(event))
        if (change === undefined) continue
        told = event.row
        yield { ...change, cursor: cursorAt(told), ...(typeof target !== 'string' && { collection: event.collection }) }
      }
      if (events.some((event) => event.row > told)) await onPassed?.(cursorAt(reached))
      row = reached
      await runtime.breathe()
    }
  }
}

/** It changes when the store is restored or realigned. */
export function epochOf(cursor: string): string {
  return cursor.slice(0, cursor.indexOf('-'))
}

function positionOf(cursor: string, epoch: string, lastRow: number): Position {
  if (cursor === '0') return { epoch, row: 0, beganAt: lastRow }
  const [, itsEpoch, row, beganAt = '0'] = /^([0-9a-f]{12})-(\d{1,16})(?:-(\d{1,16}))?$/.exec(cursor) ?? []
  if (row === undefined)
    throw failure('INVALID_INPUT', 'That is not a cursor. Pass one that "watch" gave, or 0 for the beginning.')
  if (itsEpoch !== epoch || Math.max(Number(row), Number(beganAt)) > lastRow) throw staleCursor(fromElsewhere)
  return { epoch, row: Number(row), beganAt: Number(beganAt) }
}

function staleCursor(why: string): PeelsyncError {
  return failure('STALE_CURSOR', `${why} Start again from the cursor 0.`)
}
