import { expect, it } from 'vitest'
import { faults } from './faults.js'
import { runSeed } from './scenario.js'
import { work } from './workload.js'

const seeds = 200

it(`converges to the model from each of ${seeds} seeds, which between them take every kind of step`, async () => {
  const happened = new Set<string>()
  for (let seed = 1; seed <= seeds; seed++) {
    for (const name of Object.keys((await runSeed(seed)).counts)) happened.add(name)
  }
  const exchanges = ['exchanges by iblt', 'exchanges by bloom', 'exchanges by stream', 'collisions']
  const claims = ['confirmed syncs', 'claims of in sync', 'writes delivered', 'waits that ended in delivery']
  const checks = [...claims, 'checks of progress under load']
  expect(
    [...Object.keys(faults), ...Object.keys(work), ...exchanges, ...checks].filter((name) => !happened.has(name)),
  ).toEqual([])
}, 600_000)
