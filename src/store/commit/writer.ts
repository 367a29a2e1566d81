import { asBuffer } from '../../model/bytes.js'
import { type WriterId, writerIdBytes } from '../../model/clock.js'
import type { Runtime } from '../../model/runtime.js'
import type { Meta } from '../sqlite/meta.js'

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
}

export interface Stamp {
  readonly writer: WriterId
  readonly time: number
}

/** A wall clock before this has plainly not been set, and says nothing about the writer's own times. */
const plausibleSinceMs = Date.UTC(2025, 0, 1)
const farBehindMs = 24 * 3600 * 1000
/** Each id that writes a key stays in its clock, so a wall clock that jumps back at every boot must not add one each time. */
export const maxWriterIds = 8

/**
 * The writer id and time for a commit, saved within it. Two databases must never write under one id, or one's write
 * would pass for a successor of the other's. So ids are given up when the binding (machine and file) has changed.
 */
export function stampCommit(meta: Meta, binding: string, runtime: Runtime): Stamp {
  const now = Math.max(1, Math.floor(runtime.wallMs()))
  const state = meta.get<WriterState>('writer')
  const own = state?.binding === binding ? [{ id: state.id, lastTime: state.lastTime }, ...(state.resting ?? [])] : []
  const writer = fitting(own, now) ?? newWriter(runtime)
  const time = Math.min(Math.max(now, writer.lastTime + 1), Number.MAX_SAFE_INTEGER)
  const resting = own.filter((one) => one !== writer)
  meta.set('writer', {
    id: writer.id,
    binding,
    lastTime: time,
    ...(resting.length > 0 && { resting }),
  } satisfies WriterState)
  return { writer: Buffer.from(writer.id, 'hex').toString('latin1') as WriterId, time }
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
  const state = meta.get<WriterState>('writer')
  if (state?.binding === binding) return [state.id, ...(state.resting ?? []).map(({ id }) => id)]
  const writer = newWriter(runtime)
  meta.set('writer', { ...writer, binding, ...(!hasWritten(meta) && { isUnused: true }) } satisfies WriterState)
  return [writer.id]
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
