import { describe, expect, it } from 'vitest'
import { DifferenceEstimator, RatelessIblt } from '../../../src/filters/index.js'
import { codeOf, filled, keysOf, text } from '../samples.js'

function reconcile(ours, theirs, batchCells) {
  const decoder = ours.decoder()
  while (decoder.cellCount < 10_000) {
    const result = decoder.append(theirs.cells(decoder.cellCount, batchCells))
    if (result) return { ours: result.ours.sort(), theirs: theirs.keysOf(result.theirIds).sort() }
  }
  return undefined
}

describe('RatelessIblt', () => {
  it.each([
    [0, 0, 1],
    [1, 0, 1],
    [0, 7, 1],
    [600, 400, 50],
  ])('finds %i keys of ours and %i of theirs in batches of %i', (ourCount, theirCount, batchCells) => {
    const only = { ours: keysOf(ourCount, 'ours').sort(), theirs: keysOf(theirCount, 'theirs').sort() }
    const [ours, theirs] = [only.ours, only.theirs].map((keys) =>
      filled(new RatelessIblt({ seed: 5 }), [...keysOf(2000), ...keys]),
    )
    expect(reconcile(ours, theirs, batchCells)).toEqual(only)
  })

  it('is a set, whose cells follow its changes', () => {
    const [ours, theirs] = [1, 2].map(() => filled(new RatelessIblt(), keysOf(100)))
    expect(reconcile(ours, theirs, 50)).toEqual({ ours: [], theirs: [] })
    ours.add(Buffer.from('key/1'))
    expect([ours.remove('key/2'), ours.remove('key/2'), ours.has('key/2'), ours.size]).toEqual([true, false, false, 99])
    ours.add('new')
    expect(reconcile(ours, theirs, 5)).toEqual({ ours: ['new'], theirs: ['key/2'] })
  })

  it('keeps its own copy of a key', () => {
    const key = Buffer.from('abc')
    const ours = filled(new RatelessIblt(), [key])
    key.fill(0)
    expect(reconcile(ours, new RatelessIblt(), 1).ours.map(text)).toEqual(['abc'])
  })

  it('refuses another seed, a batch out of order, and a set that changed', () => {
    const [ours, theirs] = [new RatelessIblt(), filled(new RatelessIblt(), keysOf(100))]
    const decoder = ours.decoder()
    expect(codeOf(() => decoder.append(new RatelessIblt({ seed: 1 }).cells(0, 1)))).toBe('MISMATCH')
    expect(codeOf(() => decoder.append(theirs.cells(1, 1)))).toBe('MISMATCH')
    expect(decoder.append(theirs.cells(0, 5))).toBeUndefined()
    for (const set of [ours, theirs]) {
      set.add('late')
      expect(codeOf(() => decoder.append(theirs.cells(5, 5)))).toBe('MISMATCH')
      set.remove('late')
    }
    expect(decoder.append(theirs.cells(5, 300)).theirIds).toHaveLength(100)
    expect(codeOf(() => theirs.cells(0, 2 ** 40))).toBe('INVALID_PARAMETER')
    expect(codeOf(() => theirs.keysOf([-1]))).toBe('INVALID_PARAMETER')
  })
})

describe('DifferenceEstimator', () => {
  it('estimates from bytes, between sets of any two sizes', () => {
    const large = filled(new DifferenceEstimator(), keysOf(20_000))
    const copy = DifferenceEstimator.fromBytes(large.toBytes())
    expect(large.toBytes().length).toBeLessThan(400)
    expect(copy.estimateDifference(large)).toBe(0)
    for (const key of keysOf(500)) copy.remove(key)
    expect(Math.abs(copy.estimateDifference(large) / 500 - 1)).toBeLessThan(0.4)
    const empty = DifferenceEstimator.fromBytes(new DifferenceEstimator().toBytes())
    expect(Math.abs(large.estimateDifference(empty) / 20_000 - 1)).toBeLessThan(0.4)
  })

  it('refuses another seed', () => {
    expect(codeOf(() => new DifferenceEstimator().estimateDifference(new DifferenceEstimator({ seed: 1 })))).toBe(
      'MISMATCH',
    )
  })
})
