import { failure, hasCode, NetworkError, type PeelsyncError } from '../../model/errors.js'
import { StaleViewError } from '../../store/sketch/view.js'

/** Why an exchange ended early, as it goes on the wire. No text is ever sent to a peer. */
export const Cause = { failed: 0, busy: 1, undecodable: 2, noRoom: 3, damaged: 4, cancelled: 5 } as const

/** Nothing is wrong: the exchange should be tried again shortly. */
export class BusyError extends NetworkError {
  constructor(message: string) {
    super('SYNC_FAILED', message)
  }
}

/** A light exchange has met a large difference, and is to be run again by itself. */
export class TooHeavyError extends BusyError {
  constructor() {
    super('The difference is too large to be found beside others.')
  }
}

/** The ids did not lead to equal digests, so two of them collide. The way on is a fresh salt. */
export class UnconfirmedError extends NetworkError {
  constructor(message: string) {
    super('SYNC_FAILED', message)
  }
}

export class StalledError extends NetworkError {
  constructor(stallMs: number) {
    super('TIMEOUT', `The exchange made no progress for ${stallMs / 1000} seconds.`)
  }
}

export function isTransient(error: unknown): boolean {
  return error instanceof BusyError || error instanceof StaleViewError
}

export function causeOf(error: unknown): number {
  if (isTransient(error)) return Cause.busy
  if (error instanceof UnconfirmedError) return Cause.undecodable
  if (hasCode(error, 'DISK_FULL')) return Cause.noRoom
  if (hasCode(error, 'DAMAGED')) return Cause.damaged
  return hasCode(error, 'TIMEOUT', 'CLOSED') ? Cause.cancelled : Cause.failed
}

export function errorOfCause(cause: number): PeelsyncError {
  switch (cause) {
    case Cause.busy:
      return new BusyError('The peer is busy with another exchange.')
    case Cause.undecodable:
      return new UnconfirmedError('The peer could not peel the difference.')
    case Cause.noRoom:
      return failure('SYNC_FAILED', "The peer's disk is full, so it takes no records. Free some space there.")
    case Cause.damaged:
      return new BusyError('The peer found a damaged record, and is setting it aside.')
    case Cause.cancelled:
      return failure('SYNC_FAILED', 'The peer gave up on the exchange.')
    default:
      return failure('SYNC_FAILED', 'The exchange failed on the peer. Its log names the cause.')
  }
}
