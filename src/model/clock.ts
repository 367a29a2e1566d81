import type { Branded } from './brand.js'

/** Eight bytes, one in each character. */
export type WriterId = Branded<string, 'writer id'>
export const writerIdBytes = 8

export interface ClockEntry {
  readonly writer: WriterId
  readonly time: number
}

/** For one key, the latest write of each writer that a version has seen. Sorted by writer; times are above zero. */
export type Clock = readonly ClockEntry[]

export function timeIn(clock: Clock, writer: WriterId | null): number {
  for (const entry of clock) if (entry.writer === writer) return entry.time
  return 0
}

/** Whether `a` is at least as large as `b` in every entry, and not equal to it. */
export function dominates(a: Clock, b: Clock): boolean {
  let larger = a.length > b.length
  let i = 0
  for (const entry of b) {
    while (i < a.length && a[i].writer < entry.writer) i++
    if (i === a.length || a[i].writer !== entry.writer || a[i].time < entry.time) return false
    if (a[i].time > entry.time) larger = true
  }
  return larger
}

/** The clock of a new write that has seen all of `seen`. It dominates each of them, whatever `commitTime` is. */
export function clockAfter(seen: readonly Clock[], writer: WriterId, commitTime: number): Clock {
  if (seen.length === 0) return [{ writer, time: commitTime }]
  const latest = seen.reduce((time, clock) => Math.max(time, timeIn(clock, writer)), 0)
  return joinClocks([...seen, [{ writer, time: Math.max(commitTime, latest + 1) }]])
}

/** The entry-wise maximum. */
export function joinClocks(clocks: readonly Clock[]): Clock {
  const times = new Map<WriterId, number>()
  for (const clock of clocks) {
    for (const entry of clock) times.set(entry.writer, Math.max(entry.time, times.get(entry.writer) ?? 0))
  }
  return Array.from(times, ([writer, time]) => ({ writer, time })).sort((a, b) => (a.writer < b.writer ? -1 : 1))
}

export function sameClock(a: Clock, b: Clock): boolean {
  return a.length === b.length && a.every(({ writer, time }, i) => writer === b[i].writer && time === b[i].time)
}

const weightPerDoubling = 2 ** 40

/**
 * One number that grows with every overwrite. Each time counts by its logarithm, drawn straight between powers of two.
 * In a plain sum, the small times of a writer whose clock says 1970 would be lost among the spread of everyone else's.
 */
export function weightOf(clock: Clock): number {
  let weight = 0
  for (const { time } of clock) {
    const doublings = time < 2 ** 32 ? 31 - Math.clz32(time) : 63 - Math.clz32(time / 2 ** 32)
    weight += Math.floor((time / 2 ** doublings) * weightPerDoubling) + doublings * weightPerDoubling
  }
  return Math.min(weight, Number.MAX_SAFE_INTEGER)
}
