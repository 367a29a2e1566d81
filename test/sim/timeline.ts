import { setImmediate } from 'node:timers/promises'
import type { Cancel, Runtime } from '../../src/model/runtime.js'
import type { Chance } from './chance.js'

interface Event {
  readonly atMs: number
  readonly order: number
  action: (() => void) | undefined
}

export const seconds = 1000
export const minutes = 60 * seconds
export const hours = 60 * minutes

/** More events than this at one instant are a loop that never lets time pass. */
const maxEventsAtOnce = 200_000
const eventsPerRealTurn = 20_000

const precedes = (a: Event, b: Event): boolean => a.atMs < b.atMs || (a.atMs === b.atMs && a.order < b.order)

/** A tick that is queued from a microtask runs only once no microtask is left. */
async function microtasksDone(): Promise<void> {
  await Promise.resolve()
  await new Promise((resolve) => process.nextTick(resolve))
}

/** Virtual time. One event runs at a time, and every promise that it settles runs out before the next. */
export class Timeline {
  nowMs = 0
  private readonly heap: Event[] = []
  private scheduled = 0
  private ran = 0
  private ranAtThisInstant = 0

  after(delayMs: number, action: () => void): Cancel {
    if (!(delayMs < Infinity)) throw new RangeError(`A timer was set for ${delayMs} ms.`)
    const event: Event = { atMs: this.nowMs + Math.max(0, delayMs), order: this.scheduled++, action }
    const { heap } = this
    let at = heap.length
    for (; at > 0 && precedes(event, heap[(at - 1) >> 1]); at = (at - 1) >> 1) heap[at] = heap[(at - 1) >> 1]
    heap[at] = event
    return () => (event.action = undefined)
  }

  /** Runs for `forMs`, or until `isDone`, which is asked after every event. Returns whether it was. */
  async run(forMs: number, isDone: () => boolean = () => false): Promise<boolean> {
    const endMs = this.nowMs + forMs
    await microtasksDone()
    while (!isDone()) {
      const event = this.takeDueBy(endMs)
      if (event === undefined) {
        this.nowMs = endMs
        return false
      }
      this.ranAtThisInstant = event.atMs === this.nowMs ? this.ranAtThisInstant + 1 : 0
      if (this.ranAtThisInstant > maxEventsAtOnce) throw new Error('Something loops without letting time pass.')
      this.nowMs = event.atMs
      event.action?.()
      await (++this.ran % eventsPerRealTurn === 0 ? setImmediate() : microtasksDone())
    }
    return true
  }

  private takeDueBy(endMs: number): Event | undefined {
    while (this.heap.length > 0 && this.heap[0].atMs <= endMs) {
      const event = this.pop()
      if (event.action !== undefined) return event
    }
    return undefined
  }

  private pop(): Event {
    const { heap } = this
    const [first] = heap
    const last = heap.pop() as Event
    if (heap.length === 0) return first
    let at = 0
    for (let child = 1; child < heap.length; at = child, child = 2 * at + 1) {
      if (child + 1 < heap.length && precedes(heap[child + 1], heap[child])) child++
      if (!precedes(heap[child], last)) break
      heap[at] = heap[child]
    }
    heap[at] = last
    return first
  }
}

/** The time and chance of one process. Once it has ended, none of its timers fire, so all its work stands still. */
export class ProcessRuntime implements Runtime {
  hasEnded = false
  readonly wallMs: () => number
  private readonly timeline: Timeline
  private readonly chance: Chance
  private readonly startedAtMs: number

  constructor(timeline: Timeline, chance: Chance, wallMs: () => number) {
    this.timeline = timeline
    this.chance = chance
    this.wallMs = wallMs
    this.startedAtMs = timeline.nowMs
  }

  monotonicMs(): number {
    return this.timeline.nowMs - this.startedAtMs
  }

  random(): number {
    return this.chance.next()
  }

  randomBytes(length: number): Uint8Array {
    return this.chance.bytes(length)
  }

  /** Like `setTimeout`, it takes at least a millisecond. */
  after(delayMs: number, action: () => void): Cancel {
    return this.timeline.after(Math.max(1, delayMs), () => this.hasEnded || action())
  }

  /** Takes a little time, so that frames and crashes can fall between the slices of a long job. */
  breathe(): Promise<void> {
    return new Promise((resolve) => this.timeline.after(this.chance.next() / 2, () => this.hasEnded || resolve()))
  }
}
