import { expect, test } from 'vitest'
import { limits } from '../../src/model/limits.js'
import { rows } from './limit-rows.js'

test('docs/reference/limits.md lists every limit, with its value', () => {
  expect(rows.map(({ name, value }) => [name, value])).toEqual(Object.entries(limits))
})
