import { type Clock, clockAfter, joinClocks, timeIn, type WriterId, writerIdBytes } from './clock.js'
import { idOf, sha256 } from './hash.js'
import { limits } from './limits.js'

export interface Authorship {
  readonly author: WriterId
  readonly clock: Clock
}

const lastTime = Number.MAX_SAFE_INTEGER
/** Another write passes for a successor only if it raised all of the same entries. */
const borrowedEntries = 2

/**
 * The clocks under which a write supersedes all of `seen`, within the limits that every node checks. That is one
 * clock, unless no single one can hold all of their writers; the write is then as many versions, of one value.
 * Undefined only for a clock that nothing can dominate: a full one, whose every time is the last.
 */
export function successionOf(seen: readonly Clock[], writer: WriterId, time: number): Authorship[] | undefined {
  const clock = clockAfter(seen, writer, time)
  if (clock.length <= limits.maxClockEntries && timeIn(clock, writer) <= lastTime) return [{ author: writer, clock }]
  const successors = fittingJoins(seen).map((joined) => extended(joined, writer, time) ?? borrowed(joined, writer))
  return successors.every((one) => one !== undefined) ? successors : undefined
}

/** Joins clocks for as long as there is room for one more writer. A clock that has none by itself stays alone. */
function fittingJoins(seen: readonly Clock[]): Clock[] {
  const joins: Clock[] = []
  for (const clock of seen) {
    const joined = joinClocks([...joins.slice(-1), clock])
    if (joins.length > 0 && joined.length < limits.maxClockEntries) joins[joins.length - 1] = joined
    else joins.push(clock)
  }
  return joins
}

/** Raises the writer's own entry. If that is at the last time, an id that is derived from the writer's stands in. */
function extended(seen: Clock, writer: WriterId, time: number): Authorship | undefined {
  const spent = new Set(seen.filter((entry) => entry.time === lastTime).map((entry) => entry.writer))
  let author = writer
  for (let n = 0; spent.has(author); n++) author = sha256(`${writer}/${n}`).slice(0, writerIdBytes) as WriterId
  const clock = clockAfter([seen], author, time)
  return clock.length <= limits.maxClockEntries ? { author, clock } : undefined
}

/**
 * With no room for an entry, a write raises those of others, and by one only, so that their own later writes are not
 * covered. Which ones depends on the writer, so that the writes of two nodes still show as concurrent.
 */
function borrowed(seen: Clock, writer: WriterId): Authorship | undefined {
  const open = seen.filter((entry) => entry.time < lastTime)
  if (open.length === 0) return undefined
  const chosen = Array.from({ length: borrowedEntries }, (_, n) => open[idOf(sha256(`${writer}/${n}`)) % open.length])
  const clock = seen.map((entry) => (chosen.includes(entry) ? { ...entry, time: entry.time + 1 } : entry))
  return { author: chosen[0].writer, clock }
}
