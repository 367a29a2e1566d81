import type { Method } from '../wire/report.js'

export interface Tuning {
  /** How long a link may be silent, or an exchange without progress. */
  readonly stallMs: number
  /** How often an idle link compares digests. */
  readonly heartbeatMs: number
  /** Overrides the choice by cost. For tests and the benchmark. */
  readonly forcedMethod?: Method | undefined
}

export const defaultTuning: Tuning = { stallMs: 120_000, heartbeatMs: 25_000 }

/** How long a link may do without a heartbeat after a receipt. By default, one reading a minute so needs none. */
export function restMsOf({ heartbeatMs, stallMs }: Tuning): number {
  return Math.min(2.6 * heartbeatMs, 0.55 * stallMs)
}
