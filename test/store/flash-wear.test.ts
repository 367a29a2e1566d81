import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { open } from '../../src/index.js'
import { scratch } from '../support/processes.js'

/** Twice the two pages of 4 KiB, with their headers in the log, that a plain durable SQLite upsert writes. */
const budgetBytes = 2 * 2 * (4096 + 24)
/** A commit starts and ends within a block of the file system, which so takes about one more. */
const blockBytes = 4096
const [stored, puts] = [5000, 100]
const keyOf = (i: number) => new Date(Date.UTC(2026, 0, 1) + i * 1000).toISOString()
const value = 'v'.repeat(86)
const writtenBytes = () => Number(/^wchar: (\d+)/m.exec(readFileSync('/proc/self/io', 'utf8'))![1])

test.runIf(process.platform === 'linux').each([
  ['a new key', (i: number) => stored + i],
  ['a scattered key', (i: number) => (i * 7919) % stored],
])('a small put of %s stays within its budget of bytes, with the checkpoint counted', async (_name, pick) => {
  const options = { dir: scratch(), live: false, discovery: false }
  const filling = await open(options)
  await filling.collection().batch(Array.from({ length: stored }, (_, i) => ({ op: 'put', key: keyOf(i), value })))
  await filling.close()

  const node = await open(options)
  const before = writtenBytes()
  for (let i = 0; i < puts; i++) await node.collection().put(keyOf(pick(i)), value)
  await node.close()
  const bytesEach = (writtenBytes() - before) / puts
  expect(bytesEach).toBeGreaterThan(2048)
  expect(bytesEach + blockBytes).toBeLessThan(budgetBytes)
})
