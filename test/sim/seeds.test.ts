import { expect, it } from 'vitest'
import { runSeed } from './scenario.js'

// A sample. seeds.slow.test.ts runs enough of them to take every kind of step.
it.each(Array.from({ length: 40 }, (_, i) => i + 1))('converges to the model from seed %i', async (seed) => {
  await expect(runSeed(seed)).resolves.toHaveProperty('fingerprint')
})

it('replays a seed identically, whatever ran before it', async () => {
  const traceOf = async (seed: number) => {
    const lines: string[] = []
    const { fingerprint } = await runSeed(seed, (line) => lines.push(line))
    return { fingerprint, lines }
  }
  const first = await traceOf(7)
  expect((await traceOf(8)).fingerprint).not.toBe(first.fingerprint)
  expect(await traceOf(7)).toEqual(first)
  expect((await runSeed(7)).fingerprint).toBe(first.fingerprint)
})
