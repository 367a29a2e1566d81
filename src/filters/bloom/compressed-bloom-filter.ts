import { type CapacityOptions, checkBits, checkNames, maxBits, maxCapacity, wholeNumber } from '../checks/options.js'
import {
  checkMemory,
  memoryLimitOf,
  overheadBytes,
  readForm,
  type ReadOptions,
  writeForm,
} from '../coding/binary-form.js'
import { decodeBitmap, encodeBitmap, flushBytes } from '../coding/bitmap-coder.js'
import { BloomFilter, type BloomShape } from './bloom-filter.js'
import { checkedCapacity, expectedFill, givesSize, maxHashes, positionsFor } from './bloom-sizing.js'

export interface CompressedBloomBudget {
  capacity: number
  /** For all of `toBytes()`, header included. */
  maxWireBytes: number
  maxMemoryBytes: number
}

const fieldCount = 4
const fixedWireBytes = overheadBytes(fieldCount) + flushBytes
/** Fuller filters compress too, by their zeros, but need many times the hashes for the same rate. */
const maxPlannedFill = 0.6

/**
 * A Bloom filter that is larger and sparser in memory, and so smaller on the wire once it is entropy-coded
 * (Mitzenmacher, 2002). It also needs fewer hashes.
 */
export class CompressedBloomFilter extends BloomFilter {
  /** From a capacity and a rate, it takes about twice a Bloom filter's memory, and a quarter of its hashes. */
  constructor(options: CapacityOptions | BloomShape) {
    super(givesSize<BloomShape>(options, 'bits') ? options : sparseShape(options))
  }

  /** The shape with the lowest false-positive rate that keeps within both budgets. Pass it to the constructor. */
  static plan(budget: CompressedBloomBudget): BloomShape {
    checkNames(budget, ['capacity', 'maxWireBytes', 'maxMemoryBytes'])
    const capacity = wholeNumber('capacity', budget.capacity, 1, maxCapacity)
    const wireBytes = wholeNumber('maxWireBytes', budget.maxWireBytes, fixedWireBytes + 4, Number.MAX_SAFE_INTEGER)
    const memoryBytes = wholeNumber('maxMemoryBytes', budget.maxMemoryBytes, 4, Number.MAX_SAFE_INTEGER)
    const bitLimit = Math.min(Math.floor(memoryBytes / 4) * 32, maxBits)
    let best = { bits: 1, hashes: 1 }
    for (let hashes = 1; hashes <= maxHashes; hashes++) {
      const bits = largestThatFits(bitLimit, (size) => likelyMaxWireBytes(size, hashes, capacity) <= wireBytes)
      if (hashes > 1 && expectedFill(bits, hashes, capacity) > maxPlannedFill) break
      const rate = BloomFilter.predictRate(bits, hashes, capacity)
      if (rate < BloomFilter.predictRate(best.bits, best.hashes, capacity)) best = { bits, hashes }
    }
    return best
  }

  static override fromBytes(bytes: Uint8Array, options: ReadOptions = {}): CompressedBloomFilter {
    const maxMemoryBytes = memoryLimitOf(options)
    return readForm(bytes, 'CompressedBloomFilter', fieldCount, ([seed, bits, hashes, ones], payload) => {
      checkMemory(Math.ceil(bits / 32) * 4, maxMemoryBytes)
      const filter = new CompressedBloomFilter({ bits, hashes, seed })
      decodeBitmap(payload, filter.words, bits, ones)
      return filter
    })
  }

  override toBytes(): Uint8Array {
    const ones = this.countSetBits()
    const payload = encodeBitmap(this.words, this.bits, ones)
    return writeForm('CompressedBloomFilter', [this.seed, this.bits, this.hashes, ones], payload)
  }
}

/** About one bit in 16 ends up set, beyond which more memory saves little on the wire. */
function sparseShape(options: CapacityOptions): BloomShape {
  const { capacity, falsePositiveRate } = checkedCapacity(options)
  const hashes = Math.ceil(-Math.log2(falsePositiveRate) / 4)
  const bits = positionsFor(capacity, falsePositiveRate, hashes)
  checkBits(bits)
  return { bits, hashes, seed: options.seed }
}

/** The coded size when the number of set bits is five standard deviations from its mean, on the costly side. */
function likelyMaxWireBytes(bits: number, hashes: number, count: number): number {
  const fill = expectedFill(bits, hashes, count)
  const load = (hashes * count) / bits
  const deviation = Math.sqrt(Math.max(0, (1 - fill) * (fill - load * (1 - fill))) / bits)
  const rare = Math.min(0.5, Math.min(fill, 1 - fill) + 5 * deviation + 1 / bits)
  const entropyBits = -bits * (rare * Math.log2(rare) + (1 - rare) * Math.log2(1 - rare))
  // The coder's rounding costs less than this.
  return fixedWireBytes + (entropyBits / 8) * 1.0005 + 2
}

function largestThatFits(limit: number, fits: (size: number) => boolean): number {
  let low = 1
  for (let high = limit; low < high;) {
    const middle = Math.ceil((low + high) / 2)
    if (fits(middle)) low = middle
    else high = middle - 1
  }
  return low
}
