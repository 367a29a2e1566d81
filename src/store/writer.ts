import { asBuffer } from '../model/bytes.js'
import { type WriterId, writerIdBytes } from '../model/clock.js'
import type { Runtime } from '../model/runtime.js'
import type { Meta } from './meta.js'

interface WriterState {
  readonly id: string
  readonly binding: string
  readonly lastTime: number
}

export interface Stamp {
  readonly writer: WriterId
  readonly time: number
}

/** A wall clock before this has plainly not been set, and says nothing about the writer's own times. */
const plausibleSinceMs = Date.UTC(2025, 0, 1)
const farBehindMs = 24 * 3600 * 1000

/**
 * The writer id and time for a commit, saved within it. Two databases must never write under one id, or one's write
 * would pass for a successor of the other's. So the id is renewed when the binding (machine and file) has changed.
 * It is also renewed when the wall clock was once far ahead, so that the writer's times come back to the present.
 */
export function stampCommit(meta: Meta, binding: string, runtime: Runtime): Stamp {
  const now = Math.max(1, Math.floor(runtime.wallMs()))
  let state = meta.get<WriterState>('writer')
  if (state?.binding !== binding || (now > plausibleSinceMs && now < state.lastTime - farBehindMs)) {
    state = { id: asBuffer(runtime.randomBytes(writerIdBytes)).toString('hex'), binding, lastTime: 0 }
  }
  const time = Math.max(now, state.lastTime + 1)
  meta.set('writer', { ...state, lastTime: time })
  return { writer: Buffer.from(state.id, 'hex').toString('latin1'), time }
}

/** Makes the next write take a new writer id. */
export function retireWriter(meta: Meta): void {
  const state = meta.get<WriterState>('writer')
  if (state !== undefined) meta.set('writer', { ...state, binding: '' })
}

export function hasWritten(meta: Meta): boolean {
  return meta.get('writer') !== undefined
}
