import { expect, test } from 'vitest'
import { killCommand, killWhileWriting } from './kills.js'

test('SIGKILL during writes loses none that was acknowledged, and splits no batch', async () => {
  expect(await killWhileWriting(2)).toBeGreaterThan(0)
})

test.each(['making a folder', 'a restore'])('SIGKILL during %s leaves a folder that opens', (name) =>
  killCommand(name, 2),
)
