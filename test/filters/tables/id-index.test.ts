import { expect, it } from 'vitest'
import { IdIndex } from '../../../src/filters/tables/id-index.js'
import { ascending, randomSource } from '../samples.js'

const idKinds = {
  random: (random) => random(),
  short: (random) => random(4096) * 2 ** 36,
  'small and dense': (random) => random(3000),
  'at the top': (random) => 2 ** 48 - 1 - random(100_000),
  'often repeated': (random) => (random(4) === 0 ? [0, 2 ** 47, 2 ** 47 + 1][random(3)] : random()),
  'one prefix': (random) => 0xabc * 2 ** 36 + random(2 ** 36),
}

function entriesIn(index, from, to) {
  const entries = []
  index.forEachInRange(from, to, (id, row) => entries.push([id, row]))
  expect(entries.every(([id], i) => i === 0 || entries[i - 1][0] <= id)).toBe(true)
  return entries.sort((a, b) => a[0] - b[0] || a[1] - b[1]).join(' ')
}

it.each(Object.keys(idKinds).flatMap((kind) => [[kind, 0] as const, [kind, 100_000] as const]))(
  'agrees with a Map on ids that are %s, sized for %i',
  (kind, expectedSize) => {
    const random = randomSource(7)
    const index = new IdIndex(expectedSize)
    const model = new Map<number, number[]>()
    const pairs: number[][] = []
    let wrongAnswers = 0
    for (let step = 1; step <= 18_000; step++) {
      const isGrowing = step <= 12_000
      if (pairs.length === 0 || random(10) < (isGrowing ? 8 : 1)) {
        const id = idKinds[kind](random)
        const row = step > 9000 && random(50) === 0 ? 2 ** 48 - step : step
        if (index.add(id, row) === model.has(id)) wrongAnswers++
        model.set(id, [...(model.get(id) ?? []), row])
        pairs.push([id, row])
      } else {
        const [[id, row]] = pairs.splice(random(pairs.length), 1)
        const left = model.get(id).filter((other) => other !== row)
        if (left.length > 0) model.set(id, left)
        else model.delete(id)
        if (index.remove(id, row) === model.has(id) || index.has(id) !== model.has(id)) wrongAnswers++
      }
      if (step % 6000 !== 0) continue
      expect(index.size).toBe(pairs.length)
      for (const [id, rows] of model) if (index.rowsOf(id).join() !== rows.toSorted(ascending).join()) wrongAnswers++
      const sorted = pairs.toSorted((a, b) => a[0] - b[0] || a[1] - b[1])
      const someId = () => sorted[random(sorted.length)][0]
      for (const [from, to] of [[0, 2 ** 48], [someId(), someId() + 1].sort(ascending), [sorted[9][0], someId()]]) {
        expect(entriesIn(index, from, to)).toBe(sorted.filter(([id]) => id >= from && id < to).join(' '))
      }
    }
    expect(wrongAnswers).toBe(0)
  },
)

it('lets a visitor read the index, and ignores the removal of an absent pair', () => {
  const index = new IdIndex()
  for (const id of [3, 1, 2]) index.add(id, id + 10)
  expect(index.remove(2, 99)).toBe(false)
  const rows = []
  index.forEachInRange(0, Infinity, (id) => rows.push(...index.rowsOf(id)))
  expect(rows).toEqual([11, 12, 13])
})

it('lays out an entry in at most 12 bytes, and gives the room back', () => {
  const index = new IdIndex()
  expect(index.byteLength).toBeLessThan(500)
  let random = randomSource(8)
  for (let row = 1; row <= 250_000; row++) {
    index.add(random(), row)
    if (row >= 100_000 && row % 10_000 === 0) expect(index.byteLength / row).toBeLessThan(12)
  }
  random = randomSource(8)
  for (let row = 1; row <= 125_000; row++) index.remove(random(), row)
  expect(index.byteLength / index.size).toBeLessThan(14)
})
