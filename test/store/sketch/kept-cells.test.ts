import fc from 'fast-check'
import { expect, test } from 'vitest'
import { toggleId } from '../../../src/filters/iblt/cells.js'
import { KeptCells } from '../../../src/store/sketch/kept-cells.js'
import { seeded } from '../../model/arbitraries.js'

const count = 640
const ids = fc.array(fc.integer({ min: 0, max: 2 ** 48 - 1 }), { maxLength: 25, size: 'max' })
const cell = fc.nat(count)

function cellsOf(...lists: number[][]) {
  const cells = new Uint32Array(2 * count)
  for (const id of lists.flat()) toggleId(cells, 0, id)
  return cells
}

test('a snapshot keeps its moment through few changes or many, and its own changes reach nobody else', () => {
  fc.assert(
    fc.property(ids, ids, ids, ids, cell, cell, (before, between, own, after, one, other) => {
      const [from, to] = [Math.min(one, other), Math.max(one, other)]
      const kept = new KeptCells(count)
      for (const id of before) kept.toggle(id)
      const first = kept.snapshot()
      for (const id of between) kept.toggle(id)
      const second = kept.snapshot()
      expect(first.range(from, to)).toEqual(cellsOf(before).slice(2 * from, 2 * to))
      for (const id of own) first.toggle(id)
      for (const id of after) kept.toggle(id)
      expect(first.range(0, count)).toEqual(cellsOf(before, own))
      expect(second.range(from, to)).toEqual(cellsOf(before, between).slice(2 * from, 2 * to))
      expect(kept.words).toEqual(cellsOf(before, between, after))
    }),
    { ...seeded, numRuns: 100 },
  )
})

test('a closed snapshot cannot change the kept cells', () => {
  const kept = new KeptCells(count)
  const snapshot = kept.snapshot()
  snapshot.close()
  snapshot.toggle(1)
  expect(kept.words).toEqual(cellsOf())
})
