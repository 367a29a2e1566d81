import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { expect, it } from 'vitest'
import { cellsOf, cellsToBytes, toggleId } from '../../src/filters/iblt/cells.js'
import { ParityEstimator } from '../../src/filters/iblt/estimator.js'
import { decodeSortedSet, encodeSortedSet } from '../../src/filters/index.js'
import { hex } from './samples.js'

const root = new URL('../../', import.meta.url)
const read = (path) => readFileSync(new URL(path, root), 'utf8')

function vectors(heading) {
  const section = read('docs/internals/sketch.md').split(`### ${heading}\n`)[1].split('###')[0]
  const rows = section.trim().split('\n').slice(2)
  expect(rows.length).toBeGreaterThan(1)
  return rows.map((row) =>
    row
      .split('|')
      .slice(1, -1)
      .map((cell) => cell.trim().replaceAll('`', '')),
  )
}

function sketchOf(ids, cellCount, levels) {
  const cells = new Uint32Array(2 * cellCount)
  const estimator = new ParityEstimator()
  for (const id of ids) {
    toggleId(cells, 0, id)
    estimator.toggle(id)
  }
  return [hex(cellsToBytes(cells)), hex(estimator.toBytes(levels))]
}

it('computes the vectors of single ids', () => {
  for (const [idHex, token, level, bit, cells, lastCell] of vectors('Ids')) {
    const id = parseInt(idHex, 16)
    const estimator = new Uint8Array(32 * 16)
    estimator[Number(level) * 16 + (Number(bit) >> 3)] = 1 << (Number(bit) % 8)
    expect(sketchOf([id], 1, 32)).toEqual([token, hex(estimator)])
    expect(cellsOf(id, 100).join(', ')).toBe(cells)
    expect(cellsOf(id, 10_000_000).at(-1)).toBe(Number(lastCell))
  }
})

it('computes the vectors of their set', () => {
  const ids = vectors('Ids').map(([id]) => parseInt(id, 16))
  expect(sketchOf(ids, 4, 2)).toEqual(vectors('The set of those six ids').map(([, bytes]) => bytes))
})

it('computes the vectors of coded sets', () => {
  for (const [list, bytes] of vectors('Coded sets')) {
    expect(hex(encodeSortedSet(list.split(',').map(Number)))).toBe(bytes)
    expect(decodeSortedSet(Buffer.from(bytes, 'hex'), 10, 2 ** 48).join(', ')).toBe(list)
  }
})

it('prints what the examples say that they print', () => {
  const examples = [...read('docs/reference/filters.md').matchAll(/```js\n(.*?)```/gs)].map(([, code]) => code)
  expect(examples.length).toBeGreaterThan(0)
  for (const code of examples) {
    const options = { cwd: root, input: code, encoding: 'utf8', env: { NO_COLOR: '1' } } as const
    expect(execFileSync(process.execPath, ['--input-type=module'], options)).toBe(code.split('// ').at(-1))
  }
})
