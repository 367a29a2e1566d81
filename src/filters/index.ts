// `peelsync/filters`. This folder imports nothing from outside itself, so it also runs in a browser.
export type { ReadOptions } from './coding/binary-form.js'
export { BloomFilter, type BloomShape } from './bloom/bloom-filter.js'
export { type CompressedBloomBudget, CompressedBloomFilter } from './bloom/compressed-bloom-filter.js'
export { CountingBloomFilter, type CountingBloomShape } from './bloom/counting-bloom-filter.js'
export { DLeftTable } from './tables/d-left-table.js'
export { DifferenceEstimator } from './iblt/difference-estimator.js'
export {
  DecodeError,
  FilterError,
  type FilterErrorCode,
  FullError,
  MismatchError,
  ParameterError,
} from './checks/errors.js'
export { decodeSortedSet, encodeSortedSet } from './coding/golomb.js'
export { Iblt, type IbltCapacity, type IbltListing, type IbltLookup, type IbltShape, type Side } from './iblt/iblt.js'
export type { Key } from './hashing/key-hash.js'
export type { CapacityOptions, Filter, SeedOption } from './checks/options.js'
export { type PerfectHashOptions, PerfectHashTable } from './tables/perfect-hash-table.js'
export { RankIndexedTable } from './tables/rank-indexed-table.js'
export { type RatelessDecoder, type RatelessDifference, RatelessIblt } from './iblt/rateless-iblt.js'
