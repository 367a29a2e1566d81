import { expect, test } from 'vitest'
import { figure } from './harness.js'
import { killCommand, killWhileAnswering, killWhileWriting } from './kills.js'

const timeout = 900_000

test('40 kills during writes', { timeout }, async () => {
  const acknowledgedBatches = await killWhileWriting(40)
  expect(acknowledgedBatches).toBeGreaterThanOrEqual(40)
  figure('kills during writes', { acknowledgedBatches })
})

test('25 kills during a sync that it answers', { timeout }, () => killWhileAnswering(25))

test.each([
  [25, 'a sync that it dialled'],
  [25, 'an import'],
  [20, 'a join'],
  [25, 'making a folder'],
  [20, 'reset-identity'],
  [20, 'a restore'],
])('%i kills during %s', { timeout }, (kills, name) => killCommand(name, kills))
