import { checkMatch, checkNames, seedOf, type SeedOption } from '../checks/options.js'
import { readForm, writeForm } from '../coding/binary-form.js'
import { idOfKey, type Key } from '../hashing/key-hash.js'
import { levelBytes, maxLevels, ParityEstimator } from './estimator.js'

/**
 * Estimates, from a few hundred bytes, how many keys are in just one of two sets.
 * It keeps parities, not keys: add each key once, and remove only keys that were added.
 */
export class DifferenceEstimator {
  readonly seed: number
  #parities = new ParityEstimator()

  constructor(options: SeedOption = {}) {
    checkNames(options, ['seed'])
    this.seed = seedOf(options)
  }

  static fromBytes(bytes: Uint8Array): DifferenceEstimator {
    return readForm(bytes, 'DifferenceEstimator', 1, ([seed], payload) => {
      const estimator = new DifferenceEstimator({ seed })
      estimator.#parities = ParityEstimator.fromBytes(payload)
      return estimator
    })
  }

  add(key: Key): void {
    this.#parities.toggle(idOfKey(key, this.seed))
  }

  remove(key: Key): void {
    this.#parities.toggle(idOfKey(key, this.seed))
  }

  /** Equal sets give 0, but 0 is no proof: two differing keys hide each other once in 384 times. */
  estimateDifference(other: DifferenceEstimator): number {
    checkMatch<DifferenceEstimator>(DifferenceEstimator, this, other, ['seed'])
    return Math.round(this.#parities.estimateDifference(other.#parities.toBytes(maxLevels)))
  }

  toBytes(): Uint8Array {
    const all = this.#parities.toBytes(maxLevels)
    const usedLevels = Math.max(1, Math.ceil((all.findLastIndex((byte) => byte !== 0) + 1) / levelBytes))
    return writeForm('DifferenceEstimator', [this.seed], all.subarray(0, usedLevels * levelBytes))
  }
}
