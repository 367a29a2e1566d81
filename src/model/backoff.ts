/** How long to wait before trying again: `firstMs` after one failure, and twice as long after each further one. */
export interface Backoff {
  readonly firstMs: number
  readonly mostMs: number
}

/** Zero before any failure. */
export function backoffMs({ firstMs, mostMs }: Backoff, failures: number): number {
  return failures === 0 ? 0 : Math.min(firstMs * 2 ** (failures - 1), mostMs)
}
