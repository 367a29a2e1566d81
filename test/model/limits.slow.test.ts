import { execFile } from 'node:child_process'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { rows } from './limit-rows.js'

test('under a heap cap, each limit is taken at its value, and one past it does what the page says', async () => {
  const probes = fileURLToPath(new URL('limit-probes.ts', import.meta.url))
  const { stdout } = await promisify(execFile)(process.execPath, [
    '--max-old-space-size=192',
    '--import',
    'tsx',
    probes,
  ])
  expect(JSON.parse(stdout)).toEqual(Object.fromEntries(rows.map(({ name, pastIt }) => [name, ['taken', pastIt]])))
})
