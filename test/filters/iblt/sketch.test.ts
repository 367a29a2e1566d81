import { describe, expect, it } from 'vitest'
import { cellsFromBytes, cellsOf, cellsToBytes, toggleId } from '../../../src/filters/iblt/cells.js'
import { ParityEstimator } from '../../../src/filters/iblt/estimator.js'
import { Peeler } from '../../../src/filters/iblt/peeler.js'
import { codeOf, distinctIds, mean, randomSource } from '../samples.js'

function sketchOf(ids, cellCount) {
  const cells = new Uint32Array(cellCount * 2)
  for (const id of ids) toggleId(cells, 0, id)
  return cells
}

function decode(cells, batchCells, maxSteps = Infinity) {
  const peeler = new Peeler()
  while (!peeler.decoded && peeler.cellCount * 2 < cells.length) {
    peeler.append(cells.subarray(peeler.cellCount * 2, (peeler.cellCount + batchCells) * 2))
    while (!peeler.peel(maxSteps));
  }
  return peeler
}

const idKinds = {
  random: (random) => () => random(),
  short: (random) => () => random(4096) * 2 ** 36,
  small: (random) => () => random(4096),
}

describe('cells', () => {
  it('puts an id in exactly its cells, whatever the window', () => {
    for (const id of [0, 1, 2 ** 48 - 1, ...distinctIds(50, randomSource(1))]) {
      const whole = sketchOf([id], 500)
      const taken = [...Array(500).keys()].filter((cell) => whole[2 * cell] !== 0 || whole[2 * cell + 1] !== 0)
      expect(taken).toEqual(cellsOf(id, 500))
      const window = new Uint32Array(2 * 60)
      toggleId(window, 3, id)
      expect(window).toEqual(whole.slice(6, 126))
    }
  })

  it('reads bytes at any offset, and refuses part of a cell', () => {
    const cells = sketchOf([5, 2 ** 47], 4)
    expect(cellsFromBytes(Uint8Array.of(9, ...cellsToBytes(cells)).subarray(1))).toEqual(cells)
    expect(codeOf(() => cellsFromBytes(new Uint8Array(12)))).toBe('MALFORMED')
  })
})

describe('Peeler', () => {
  it.each(Object.keys(idKinds))('recovers %s ids from about 1.2 cells each', (kind) => {
    const overheads = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10].map((seed) => {
      const ids = distinctIds(1000, idKinds[kind](randomSource(seed)))
      const peeler = decode(sketchOf(ids, 2000), 10, 100)
      expect([...peeler.ids()]).toEqual(ids)
      return peeler.cellCount / 1000
    })
    expect(mean(overheads)).toBeLessThan(1.25)
  })

  it('recovers the id 0, and needs a cell to call an empty difference decoded', () => {
    expect([...decode(sketchOf([0], 1), 1).ids()]).toEqual([0])
    expect(new Peeler().decoded).toBe(false)
    expect(decode(sketchOf([], 1), 1).decoded).toBe(true)
  })

  it('undoes a false peel', () => {
    const random = randomSource(3)
    for (let found = 0; found < 3;) {
      const ids = distinctIds(3, random)
      const [low, upper] = sketchOf(ids, 1)
      const falseId = (upper & 0xffff) * 2 ** 32 + low
      if (sketchOf([falseId], 1)[1] !== upper) continue
      found++
      const peeler = new Peeler()
      peeler.append(sketchOf(ids, 1))
      peeler.peel(Infinity)
      expect([...peeler.ids()]).toEqual([falseId])
      peeler.append(sketchOf(ids, 40).subarray(2))
      expect(peeler.peel(10_000)).toBe(true)
      expect(peeler.decoded).toBe(true)
      expect([...peeler.ids()]).toEqual(ids)
    }
  })

  it('ends on cells that would peel one id in and out for ever', () => {
    const cells = sketchOf([77], 100)
    cells.fill(0, 0, 2)
    const peeler = new Peeler()
    peeler.append(cells)
    expect(peeler.peel(10_000)).toBe(true)
    expect(peeler.decoded).toBe(false)
  })

  it('gives up on random cells within a few steps a cell', () => {
    const random = randomSource(4)
    const peeler = new Peeler()
    peeler.append(Uint32Array.from({ length: 200_000 }, () => random(2 ** 32)))
    expect(peeler.peel(1000)).toBe(false)
    expect(peeler.peel(200_000)).toBe(true)
    expect(peeler.decoded).toBe(false)
  })
})

describe('ParityEstimator', () => {
  function ratios(difference, levels, kind = 'random') {
    return Array.from({ length: 60 }, (_, seed) => {
      const estimator = new ParityEstimator()
      for (const id of distinctIds(difference, idKinds[kind](randomSource(seed)))) estimator.toggle(id)
      return estimator.estimateDifference(new ParityEstimator().toBytes(levels)) / difference
    })
  }
  const spreadOf = (values) => Math.sqrt(mean(values.map((ratio) => (ratio - 1) ** 2)))

  it.each([
    [10, 'random'],
    [300, 'short'],
    [300, 'small'],
    [3000, 'random'],
  ])('is close for %i %s ids', (difference, kind) => {
    expect(spreadOf(ratios(difference, 15, kind))).toBeLessThan(0.14)
  })

  it('still estimates a difference of twice the count', () => {
    expect(spreadOf(ratios(2048, ParityEstimator.levelsFor(1024)))).toBeLessThan(0.3)
    expect([0, 64, 65, 1e6].map((count) => ParityEstimator.levelsFor(count))).toEqual([1, 1, 2, 15])
  })

  it('gives 0 for equal sets, and a clone goes its own way', () => {
    const estimator = new ParityEstimator()
    estimator.toggle(9)
    const clone = estimator.clone()
    expect(clone.estimateDifference(estimator.toBytes(32))).toBe(0)
    clone.toggle(0)
    expect(clone.estimateDifference(estimator.toBytes(32))).toBeCloseTo(1, 1)
  })

  it('is bounded on garbage, and refuses a bad length', () => {
    const random = randomSource(5)
    for (let levels = 1; levels <= 32; levels++) {
      for (const byte of [() => 255, () => random(256)]) {
        const estimate = new ParityEstimator().estimateDifference(Uint8Array.from({ length: levels * 16 }, byte))
        expect(estimate).toBeGreaterThan(0)
        expect(estimate).toBeLessThanOrEqual(256 * 2 ** levels)
      }
    }
    for (const length of [0, 15, 33 * 16]) {
      expect(codeOf(() => new ParityEstimator().estimateDifference(new Uint8Array(length)))).toBe('MALFORMED')
    }
  })
})
