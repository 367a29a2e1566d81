import { type CapacityOptions, checkNames, maxCapacity, probability, wholeNumber } from '../checks/options.js'

export const maxHashes = 64

/** The chance that a given position is taken, once `count` keys have each taken `hashes` of them. */
export function expectedFill(positions: number, hashes: number, count: number): number {
  return -Math.expm1((-hashes * count) / positions)
}

/** The fewest positions that keep the rate with this many hashes. */
export function positionsFor(capacity: number, falsePositiveRate: number, hashes: number): number {
  // The formula is a limit for large filters. A tiny one errs more, which a further position for each hash makes up for.
  return Math.ceil((-hashes * capacity) / Math.log1p(-(falsePositiveRate ** (1 / hashes)))) + hashes
}

/** The number of keys that most likely took `taken` positions. */
export function countFromFill(positions: number, hashes: number, taken: number): number {
  return Math.round(-Math.log1p(-taken / positions) * (positions / hashes)) + 0
}

/** The smallest filter for a capacity and a rate: about half of its positions end up taken. */
export function smallestShape(options: CapacityOptions): { positions: number; hashes: number } {
  const { capacity, falsePositiveRate } = checkedCapacity(options)
  const fewer = Math.max(1, Math.floor(-Math.log2(falsePositiveRate)))
  const [a, b] = [fewer, fewer + 1].map((hashes) => ({
    positions: positionsFor(capacity, falsePositiveRate, hashes),
    hashes,
  }))
  return a.positions <= b.positions ? a : b
}

export function checkedCapacity(options: CapacityOptions): CapacityOptions {
  checkNames(options, ['capacity', 'falsePositiveRate', 'seed'])
  return {
    capacity: wholeNumber('capacity', options.capacity, 1, maxCapacity),
    falsePositiveRate: probability('falsePositiveRate', options.falsePositiveRate, 1e-12),
  }
}

/** Whether the options give a size outright, under this name, instead of a capacity. */
export function givesSize<T extends object>(options: T | CapacityOptions, name: keyof T & string): options is T {
  return typeof options === 'object' && options !== null && name in options
}
