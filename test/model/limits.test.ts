import { execFile } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { limits } from '../../src/model/limits.js'

const unitBytes: Record<string, number> = { KiB: 2 ** 10, MiB: 2 ** 20 }
const rows = readFileSync(new URL('../../docs/reference/limits.md', import.meta.url), 'utf8')
  .split('\n')
  .filter((line) => line.startsWith('| `'))
  .map((line) => line.split('|').map((cell) => cell.trim().replaceAll('`', '')))
  .map(([, name, size, , pastIt]) => {
    const [digits, unit] = size.replaceAll(',', '').split(' ')
    return { name, value: Number(digits) * (unitBytes[unit] ?? 1), pastIt }
  })

test('docs/reference/limits.md lists every limit, with its value', () => {
  expect(rows.map(({ name, value }) => [name, value])).toEqual(Object.entries(limits))
})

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
