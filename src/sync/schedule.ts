// When a link compares digests, and when it exchanges. This is a pure function of events: LinkSync feeds it, sets
// one timer to `dueAtMs`, and carries out the actions.
import { backoffMs } from '../model/backoff.js'

/** After the last change, the time until the peer is told the new digest. */
const quietMs = 300
/** While changes never pause, the peer is still told this often, so that a loss is noticed. */
const maxUntoldMs = 3_000
/** After the peer has told a digest that differs, the time for what it holds to arrive from someone else. */
const settleMs = 1_000
/** After a change here, the time for it to reach the peer by way of others, and for the peer to say so. */
const spreadMs = 3_000
/** A difference is waited out for this share of a heartbeat. The rest is for noticing it, and for the exchange. */
const patienceShare = 0.8
const firstRetryMs = 250
const maxRetryMs = { busy: 8_000, failed: 60_000 }

export interface Schedule {
  readonly heartbeatAtMs: number
  readonly changedAtMs: number
  /** The first change that the peer has not been told of. */
  readonly untoldSinceMs: number | undefined
  /** Since when every digest that the peer told has differed. The jitter keeps both sides from opening at once. */
  readonly difference: { readonly sinceMs: number; readonly jitterMs: number } | undefined
  /** Something that the peer announced will not be fetched, so a difference is not worth waiting out. */
  readonly liveHasFailed: boolean
  /** When the next round is due. While one runs, this only says that another is wanted. */
  readonly roundAtMs: number | undefined
  readonly isRunning: boolean
  /** Rounds that have failed in a row, and how the last one did. */
  readonly failures: number
  readonly wasBusy: boolean
}

/** `agrees` says that, by the digest that the peer told last, neither side has anything to send. */
export type ScheduleEvent =
  | { readonly kind: 'tick'; readonly agrees: boolean }
  | { readonly kind: 'compared'; readonly agrees: boolean }
  | { readonly kind: 'changed' }
  | { readonly kind: 'told' }
  | { readonly kind: 'matched'; readonly restMs: number }
  | { readonly kind: 'needed'; readonly withinMs: number }
  | { readonly kind: 'lost' }
  | { readonly kind: 'confirmed'; readonly agrees: boolean }
  | { readonly kind: 'busy' }
  | { readonly kind: 'failed' }
  | { readonly kind: 'download ended' }

/** A heartbeat is a check that also looks at how long the peer has been silent. */
export type ScheduleAction = 'check' | 'heartbeat' | 'exchange'

export interface Moment {
  readonly nowMs: number
  readonly heartbeatMs: number
  /** Uniform in [0, 1). */
  readonly random: number
}

export interface Stepped {
  readonly schedule: Schedule
  readonly actions: readonly ScheduleAction[]
}

export function startSchedule({ nowMs, heartbeatMs }: Moment): Schedule {
  const round = { roundAtMs: undefined, isRunning: false, failures: 0, wasBusy: false }
  return { heartbeatAtMs: nowMs + heartbeatMs, changedAtMs: -Infinity, untoldSinceMs: undefined, ...atRest, ...round }
}

/** When the next tick has something to do. */
export function dueAtMs(schedule: Schedule, heartbeatMs: number): number {
  const roundAtMs = schedule.isRunning ? Infinity : (schedule.roundAtMs ?? Infinity)
  return Math.min(schedule.heartbeatAtMs, checkAtMs(schedule), differenceLastsAtMs(schedule, heartbeatMs), roundAtMs)
}

export function step(schedule: Schedule, event: ScheduleEvent, moment: Moment): Stepped {
  return event.kind === 'tick'
    ? tick(schedule, event.agrees, moment)
    : { schedule: note(schedule, event, moment), actions: [] }
}

const atRest = { difference: undefined, liveHasFailed: false }

function note(schedule: Schedule, event: Exclude<ScheduleEvent, { kind: 'tick' }>, moment: Moment): Schedule {
  const { nowMs, random } = moment
  const jittered = (ms: number): number => ms * (0.5 + random / 2)
  switch (event.kind) {
    case 'changed':
      return {
        ...schedule,
        heartbeatAtMs: Math.min(schedule.heartbeatAtMs, nowMs + moment.heartbeatMs),
        changedAtMs: nowMs,
        untoldSinceMs: schedule.untoldSinceMs ?? nowMs,
      }
    // A push, or the answer to one, has told the digest in brief.
    case 'told':
      return { ...schedule, untoldSinceMs: undefined }
    // Each side has just heard that the other is alive and equal, which is all that a heartbeat is for.
    case 'matched':
      return { ...schedule, heartbeatAtMs: nowMs + Math.max(moment.heartbeatMs, event.restMs) }
    case 'compared':
      if (event.agrees) return { ...schedule, ...atRest, roundAtMs: undefined, failures: 0, wasBusy: false }
      return { ...schedule, difference: schedule.difference ?? { sinceMs: nowMs, jitterMs: jittered(settleMs) } }
    case 'needed':
      // A link that is backing off keeps its own time.
      return schedule.failures > 0 && !schedule.isRunning ? schedule : roundBy(schedule, nowMs + event.withinMs)
    case 'lost':
      return { ...schedule, liveHasFailed: true }
    case 'confirmed': {
      const ended = { ...schedule, isRunning: false, failures: 0, wasBusy: false }
      if (schedule.roundAtMs !== undefined) return { ...ended, roundAtMs: nowMs + firstRetryMs }
      return event.agrees ? ended : note(ended, { kind: 'changed' }, moment)
    }
    case 'busy':
    case 'failed': {
      const roundAtMs =
        nowMs + jittered(backoffMs({ firstMs: firstRetryMs, mostMs: maxRetryMs[event.kind] }, schedule.failures + 1))
      return {
        ...schedule,
        isRunning: false,
        failures: schedule.failures + 1,
        wasBusy: event.kind === 'busy',
        roundAtMs,
      }
    }
    case 'download ended':
      return schedule.wasBusy && !schedule.isRunning ? roundBy(schedule, nowMs + jittered(firstRetryMs)) : schedule
  }
}

function tick(before: Schedule, agrees: boolean, moment: Moment): Stepped {
  const { nowMs, heartbeatMs } = moment
  const actions: ScheduleAction[] = []
  let schedule = before
  if (nowMs >= schedule.heartbeatAtMs) {
    actions.push('heartbeat')
    schedule = { ...schedule, heartbeatAtMs: nowMs + heartbeatMs, untoldSinceMs: undefined }
  } else if (nowMs >= checkAtMs(schedule)) {
    actions.push('check')
    schedule = { ...schedule, untoldSinceMs: undefined }
  }
  if (nowMs >= differenceLastsAtMs(schedule, heartbeatMs)) {
    schedule = { ...schedule, ...atRest }
    if (!agrees) schedule = note(schedule, { kind: 'needed', withinMs: 0 }, moment)
  }
  if (!schedule.isRunning && nowMs >= (schedule.roundAtMs ?? Infinity)) {
    actions.push('exchange')
    schedule = { ...schedule, ...atRest, roundAtMs: undefined, isRunning: true }
  }
  return { schedule, actions }
}

function roundBy(schedule: Schedule, atMs: number): Schedule {
  return { ...schedule, roundAtMs: Math.min(schedule.roundAtMs ?? Infinity, atMs) }
}

function checkAtMs({ untoldSinceMs, changedAtMs }: Schedule): number {
  return untoldSinceMs === undefined ? Infinity : Math.min(changedAtMs + quietMs, untoldSinceMs + maxUntoldMs)
}

/**
 * Digests mostly differ because a write is still spreading, and an exchange would deliver it a second time. So a
 * difference counts only once the collections are at rest, or patience has run out.
 */
function differenceLastsAtMs({ difference, changedAtMs, liveHasFailed }: Schedule, heartbeatMs: number): number {
  if (difference === undefined) return Infinity
  const { sinceMs, jitterMs } = difference
  const restsAtMs = liveHasFailed ? sinceMs : Math.min(changedAtMs + spreadMs, sinceMs + patienceShare * heartbeatMs)
  return Math.max(sinceMs + settleMs / 2, restsAtMs) + jitterMs
}
