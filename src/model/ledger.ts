import { type Clock, type WriterId, writerIdBytes } from './clock.js'
import { limits } from './limits.js'

/** Every version that one writer made after the time `after`, up to and including `through`. */
export interface Stretch {
  readonly writer: WriterId
  readonly after: number
  readonly through: number
}

/** What a node knows of one writer in one collection. Each time is at most the one before it. */
export interface Entry {
  /** The latest time in any clock that has been stored. */
  readonly known: number
  /** Every version up to here is held, or is dead. */
  readonly seen: number
  /** A version up to here that is not held is dead. */
  readonly horizon: number
  /** Values up to here are older than the collection's `max_age`. */
  readonly aged: number
  /** What has been seen beyond `seen`, and does not join on to it yet. Apart, and in order. */
  readonly stretches: readonly (readonly [after: number, through: number])[]
}

export type Vector = 'known' | 'seen' | 'horizon' | 'aged'

/** Baselines have no writer or time, so they all count as one write of this id, at time 1. */
export const baselineWriter = '\0'.repeat(writerIdBytes) as WriterId
const baselineClock: Clock = [{ writer: baselineWriter, time: 1 }]
export const blankEntry: Entry = { known: 0, seen: 0, horizon: 0, aged: 0, stretches: [] }

/** The writes that a version stands for. Undefined for a full clock, whose times need not be its writers' own. */
export function dotsOf(clock: Clock): Clock | undefined {
  if (clock.length === 0) return baselineClock
  return clock.length < limits.maxClockEntries ? clock : undefined
}

/** One collection's vectors, by which a node can forget a version and still know that it is dead. Immutable. */
export class Ledger {
  static readonly empty: Ledger = new Ledger(new Map())
  readonly entries: ReadonlyMap<WriterId, Entry>

  constructor(entries: ReadonlyMap<WriterId, Entry>) {
    this.entries = entries
  }

  get hasHorizon(): boolean {
    for (const { horizon } of this.entries.values()) if (horizon > 0) return true
    return false
  }

  /** It has held baselines, and no writer has told it yet that it has them all. One that it forgot could then return. */
  get awaitsBaselines(): boolean {
    const { known, seen } = this.of(baselineWriter)
    return known > seen
  }

  of(writer: WriterId): Entry {
    return this.entries.get(writer) ?? blankEntry
  }

  /** By the whole clock. Whatever a covered version supersedes is then covered too, and so cannot come back. */
  covers(vector: Vector, clock: Clock): boolean {
    return dotsOf(clock)?.every(({ writer, time }) => time <= this.of(writer)[vector]) ?? false
  }

  /** Whether this ledger has seen all that is within the other's vector. */
  reaches(other: Ledger, vector: Vector): boolean {
    for (const [writer, entry] of other.entries) if (entry[vector] > this.of(writer).seen) return false
    return true
  }

  forgetsMoreThan(other: Ledger): boolean {
    for (const [writer, { horizon, aged }] of this.entries) {
      if (horizon > other.of(writer).horizon || aged > other.of(writer).aged) return true
    }
    return false
  }

  /** Raises one vector, and with it those that it must not pass. */
  raised(vector: Vector, times: Iterable<readonly [WriterId, number]>): Ledger {
    return this.joined(Array.from(times, ([writer, time]) => [writer, { ...blankEntry, [vector]: time }]))
  }

  withStretches(stretches: readonly Stretch[]): Ledger {
    return this.joined(
      stretches.map(({ writer, after, through }) => [writer, { ...blankEntry, stretches: [[after, through]] }]),
    )
  }

  /** Takes over some vectors of another ledger. Stretches go with `seen`. */
  taking(other: Ledger, vectors: readonly Vector[]): Ledger {
    const taken = ({ stretches, ...times }: Entry): Entry => ({
      ...blankEntry,
      ...Object.fromEntries(vectors.map((vector) => [vector, times[vector]])),
      stretches: vectors.includes('seen') ? stretches : [],
    })
    return this.joined(Array.from(other.entries, ([writer, entry]) => [writer, taken(entry)]))
  }

  /** The only way down. */
  replacing(changed: Iterable<readonly [WriterId, Entry]>): Ledger {
    return new Ledger(new Map([...this.entries, ...changed]))
  }

  /** Vouches for nothing any more. */
  emptied(): Ledger {
    return this.replacing(Array.from(this.entries, ([writer, { known }]) => [writer, { ...blankEntry, known }]))
  }

  filtered(keeps: (writer: WriterId, entry: Entry) => boolean): Ledger {
    return new Ledger(new Map([...this.entries].filter(([writer, entry]) => keeps(writer, entry))))
  }

  private joined(others: readonly (readonly [WriterId, Entry])[]): Ledger {
    let entries: Map<WriterId, Entry> | undefined
    for (const [writer, other] of others) {
      const own = entries?.get(writer) ?? this.of(writer)
      const entry = join(own, other)
      if (!isSame(own, entry)) (entries ??= new Map(this.entries)).set(writer, entry)
    }
    if (entries === undefined) return this
    // Any version may have superseded a baseline, so whoever forgets one must cover the baselines that it has seen.
    const baselines = entries.get(baselineWriter) ?? blankEntry
    const ledger = new Ledger(entries)
    if (baselines.seen > baselines.horizon && ledger.hasHorizon) {
      entries.set(baselineWriter, { ...baselines, horizon: baselines.seen })
    }
    return ledger
  }
}

function join(a: Entry, b: Entry): Entry {
  const aged = Math.max(a.aged, b.aged)
  const horizon = Math.max(a.horizon, b.horizon, aged)
  let seen = Math.max(a.seen, b.seen, horizon)
  const apart: [number, number][] = []
  for (const [after, through] of [...a.stretches, ...b.stretches].sort(([x], [y]) => x - y)) {
    const last = apart.at(-1)
    if (after <= seen) seen = Math.max(seen, through)
    else if (last !== undefined && after <= last[1]) last[1] = Math.max(last[1], through)
    else if (after < through) apart.push([after, through])
  }
  const known = Math.max(a.known, b.known, seen, apart.at(-1)?.[1] ?? 0)
  // A stretch that is left out only keeps `seen` lower than it could be.
  return { known, seen, horizon, aged, stretches: apart.slice(0, limits.maxStretches) }
}

function isSame(a: Entry, b: Entry): boolean {
  const sameTimes = a.known === b.known && a.seen === b.seen && a.horizon === b.horizon && a.aged === b.aged
  return sameTimes && a.stretches.join() === b.stretches.join()
}
