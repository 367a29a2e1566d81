import { asBuffer } from '../../model/bytes.js'
import { type WriterId, writerIdBytes } from '../../model/clock.js'
import type { Runtime } from '../../model/runtime.js'
import type { Database } from '../sqlite/database.js'
import { Meta } from '../sqlite/meta.js'
import { plausibleSinceMs } from './steady-clock.js'

interface Writer {
  readonly id: string
  readonly lastTime: number
}

interface WriterState extends Writer {
  readonly binding: string
  /** The store's other ids under this binding, for when the wall clock is where they left off. */
  readonly resting?: readonly Writer[]
  /** The store has only reserved an id, and never written. */
  readonly isUnused?: true
  /** Each commit's times are above all before it. The ids of store format 1 do not keep to that, and are given up. */
  readonly rises?: true
  /** Those ids of format 1. The store holds every version that they wrote, or a successor. */
  readonly vouched?: readonly string[] | undefined
  /** Ids that were given up because another store has written under them. */
  readonly shared?: readonly string[] | undefined
}

/** The writer id and time of one commit. Its time rises with each version that needs a later one. */
export interface Stamp {
  readonly writer: WriterId
  time: number
}

const farBehindMs = 24 * 3600 * 1000
/** Each id that writes a key stays in its clock, so a wall clock that jumps back at every boot must not add one each time. */
export const maxWriterIds = 8
const maxSharedIds = 32
const maxPauses = 4096
/** A wall clock that is not set would have two copies of a store issue the very same times. */
const maxLeapMs = 2 ** 16

const fromHex = (id: string): WriterId => Buffer.from(id, 'hex').toString('latin1') as WriterId

/**
 * The ids that a store writes under. Two databases must never write under one id, or one's write would pass for a
 * successor of the other's. So ids are given up when the binding (machine and file) has changed, or a peer knows of a
 * time that this store never issued. The pauses between its runs are on record for that: a rollback falls into one.
 */
export class OwnWriters {
  private readonly db: Database
  private readonly meta: Meta
  private readonly binding: string
  private readonly runtime: Runtime
  /** For each id that has written in this run, its last time before that. */
  private readonly resumedAfter = new Map<WriterId, number>()

  constructor(db: Database, binding: string, runtime: Runtime) {
    this.db = db
    this.meta = new Meta(db)
    this.binding = binding
    this.runtime = runtime
  }

  /** The present ids, those of format 1 that the store can vouch for, and those that it has found shared. */
  get ids(): Record<'present' | 'vouched' | 'shared', WriterId[]> {
    const { own, vouched = [], shared = [] } = standingOf(this.meta, this.binding)
    return { present: own.map(({ id }) => fromHex(id)), vouched: vouched.map(fromHex), shared: shared.map(fromHex) }
  }

  /** Within a commit. `stage` saves it at the end, and its result is to be called once the commit has succeeded. */
  stamp(): Stamp & { stage(): () => void } {
    const { meta, binding, runtime } = this
    const now = Math.max(1, Math.floor(runtime.wallMs()))
    const { own, ...past } = standingOf(meta, binding)
    const { id, lastTime } = fitting(own, now) ?? newWriter(runtime)
    const writer = fromHex(id)
    const resumes = !this.resumedAfter.has(writer)
    const leapMs = resumes && now < Math.min(lastTime, plausibleSinceMs) ? Math.floor(runtime.random() * maxLeapMs) : 0
    const first = Math.min(Math.max(now, lastTime + 1 + leapMs), Number.MAX_SAFE_INTEGER)
    const resting = own.filter((one) => one.id !== id)
    const stage = (): (() => void) => {
      const state = { id, binding, lastTime: stamp.time, rises: true, ...past } satisfies WriterState
      meta.set('writer', { ...state, ...(resting.length > 0 && { resting }) })
      if (resumes) this.notePause(writer, lastTime, first)
      return () => resumes && this.resumedAfter.set(writer, lastTime)
    }
    const stamp = { writer, time: first, stage }
    return stamp
  }

  /** If the store was not writing under this id at that time: the last time that it had issued before. */
  pauseAround(writer: WriterId, time: number): number | undefined {
    const sql = 'SELECT since, until FROM pauses WHERE writer = ? AND since < ? ORDER BY since DESC LIMIT 1'
    const [since, until] = this.db.row<[number, number]>(sql, Buffer.from(writer, 'latin1'), time) ?? [0, 0]
    return time < until ? since : undefined
  }

  /** Undefined unless the id has written in this run. */
  lastTimeBeforeRun(writer: WriterId): number | undefined {
    return this.resumedAfter.get(writer)
  }

  /** Within a transaction: takes a new id, and keeps the present ones in mind as shared. */
  giveUpAsShared(): void {
    const { own, shared = [] } = standingOf(this.meta, this.binding)
    const ids = [...own.map(({ id }) => id), ...shared].slice(0, maxSharedIds)
    const state = { ...newWriter(this.runtime), binding: this.binding, rises: true, shared: ids } satisfies WriterState
    this.meta.set('writer', state)
  }

  private notePause(writer: WriterId, since: number, until: number): void {
    const id = Buffer.from(writer, 'latin1')
    this.db.run('INSERT OR REPLACE INTO pauses VALUES (?, ?, ?)', id, since, until)
    const oldest = 'SELECT since FROM pauses WHERE writer = ?1 ORDER BY since DESC LIMIT 1 OFFSET ?2'
    this.db.run(`DELETE FROM pauses WHERE writer = ?1 AND since <= (${oldest})`, id, maxPauses)
  }
}

function standingOf(meta: Meta, binding: string): { own: Writer[] } & Pick<WriterState, 'vouched' | 'shared'> {
  const state = meta.get<WriterState>('writer')
  if (state?.binding !== binding) return { own: [] }
  const own = [{ id: state.id, lastTime: state.lastTime }, ...(state.resting ?? [])]
  return state.rises
    ? { own, vouched: state.vouched, shared: state.shared }
    : { own: [], vouched: own.map(({ id }) => id) }
}

/**
 * An id's times only rise, so one that has written far ahead of the wall clock rests, and times come back to the
 * present. Of the others the latest is taken, which leaves the earlier ones for a clock that goes back again.
 */
function fitting(own: readonly Writer[], now: number): Writer | undefined {
  if (now <= plausibleSinceMs) return own.at(0)
  const latestFirst = own.toSorted((a, b) => b.lastTime - a.lastTime)
  return latestFirst.find(({ lastTime }) => now >= lastTime - farBehindMs) ?? latestFirst.at(maxWriterIds - 1)
}

/** The ids that the store writes under. If it has none yet, the first is chosen now, so that peers can be told of it. */
export function reserveWriterIds(meta: Meta, binding: string, runtime: Runtime): string[] {
  const { own, ...past } = standingOf(meta, binding)
  if (own.length > 0) return own.map(({ id }) => id)
  const state = { ...newWriter(runtime), binding, rises: true, ...past } satisfies WriterState
  meta.set('writer', { ...state, ...(!hasWritten(meta) && { isUnused: true }) })
  return [state.id, ...(past.vouched ?? [])]
}

function newWriter(runtime: Runtime): Writer {
  return { id: asBuffer(runtime.randomBytes(writerIdBytes)).toString('hex'), lastTime: 0 }
}

/** Makes the next write take a new writer id. */
export function retireWriter(meta: Meta): void {
  const state = meta.get<WriterState>('writer')
  if (state !== undefined) meta.set('writer', { ...state, binding: '' })
}

export function hasWritten(meta: Meta): boolean {
  const state = meta.get<WriterState>('writer')
  return state !== undefined && !state.isUnused
}
