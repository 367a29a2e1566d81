import { raceSignal } from 'race-signal'
import { failure, type PeelsyncError } from '../../model/errors.js'
import { type Runtime, sleep } from '../../model/runtime.js'
import { Signal } from '../../model/signal.js'
import { checkCollectionName, checkPrefix } from '../../model/validation.js'
import type { Store } from '../../store/store.js'
import type { Stored } from '../../store/tables/version-table.js'
import type { ChangesRequest } from '../public/backend.js'
import type { RawChange } from '../public/types.js'
import { stateOf } from './entries.js'

export interface ChangeFeedOptions {
  readonly store: Store
  readonly runtime: Runtime
  /** Another process does the writing, so changes have to be polled for. */
  readonly polls: boolean
  readonly versionsOf: (collection: string, key: string) => Stored[]
}

const pollEveryMs = 100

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
    this.store.closing.listen(() => {
      this.closed = true
      this.wakeUp.emit()
    })
  }

  cursor(): string {
    return this.store.read(() => `${this.presentEpoch()}-${this.store.lastRow}`)
  }

  /** A wrong request throws here, and not at the first change, which may never come. */
  changes(name: string, { prefix = '', since, signal }: ChangesRequest): AsyncGenerator<RawChange> {
    checkCollectionName(name)
    checkPrefix(prefix)
    const start = this.store.read(() => {
      const epoch = this.presentEpoch()
      return { epoch, row: rowOfCursor(since, epoch, this.store.lastRow) }
    })
    return this.changesAfter(name, prefix, start, signal)
  }

  private presentEpoch(): string {
    return this.options.polls ? this.store.meta.require<string>('epoch') : this.epoch
  }

  private async *changesAfter(
    name: string,
    prefix: string,
    { epoch, row: start }: { epoch: string; row: number },
    signal: AbortSignal | undefined,
  ): AsyncGenerator<RawChange> {
    const { store } = this
    const { runtime, polls, versionsOf } = this.options
    for (let row = start; !this.closed;) {
      signal?.throwIfAborted()
      const { versions, reached } = store.read(() => {
        if (this.presentEpoch() !== epoch) throw staleCursor()
        const collection = store.collection(name)
        return collection.lastRow > row ? store.records.afterRow(collection, row) : { versions: [], reached: row }
      })
      if (reached === row) {
        await (polls ? raceSignal(sleep(runtime, pollEveryMs), signal) : this.wakeUp.next(signal))
        continue
      }
      for (const { version, row: at } of versions) {
        if (!version.key.startsWith(prefix)) continue
        if (this.closed) return
        signal?.throwIfAborted()
        // What is left of a damaged key may be stale. Its repair is a change of its own.
        if (store.damage.keysIn(store.collection(name)).includes(version.key)) continue
        const held = store.read(() => versionsOf(name, version.key))
        // If the key has changed again since, its later row will tell.
        if (held.length > 0 && held.every((one) => one.row <= at)) yield { ...stateOf(held), cursor: `${epoch}-${at}` }
      }
      row = reached
      await runtime.breathe()
    }
  }
}

function rowOfCursor(cursor: string, epoch: string, lastRow: number): number {
  if (cursor === '0') return 0
  const [, itsEpoch, row] = /^([0-9a-f]{12})-(\d{1,16})$/.exec(cursor) ?? []
  if (row === undefined)
    throw failure('INVALID_INPUT', 'That is not a cursor. Pass one that "watch" gave, or 0 for the beginning.')
  if (itsEpoch !== epoch || Number(row) > lastRow) throw staleCursor()
  return Number(row)
}

function staleCursor(): PeelsyncError {
  const why = 'The cursor is from another node, or from before a restore or a realignment.'
  return failure('STALE_CURSOR', `${why} Start again from the cursor 0.`)
}
