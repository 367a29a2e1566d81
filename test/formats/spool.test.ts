import { existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs'
import { open } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import fc from 'fast-check'
import { afterAll, expect, test } from 'vitest'
import type { Row } from '../../src/formats/rows/rows.js'
import { SpoolFile } from '../../src/formats/spool/file.js'
import { Sorter, type SorterOptions } from '../../src/formats/spool/sorter.js'

const spoolDir = mkdtempSync(join(tmpdir(), 'peelsync-spool-'))
afterAll(() => rmSync(spoolDir, { recursive: true }))

/** Checks the sorter against a Map, and gives its batches. */
async function checkedSort(rows: Row[], options: Partial<SorterOptions>) {
  const sorter = new Sorter({ spoolDir, ...options })
  await sorter.add(rows)
  const keys = await sorter.finish()
  expect(readdirSync(spoolDir)).toEqual([])
  const batches = []
  for await (const batch of sorter.batches()) batches.push(batch)
  await sorter.close()

  const model = new Map(rows.map(({ key, value }) => [key, value]))
  const sortedKeys = [...model.keys()].sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)))
  expect(keys).toBe(model.size)
  expect(batches.flat().map(({ key }) => key)).toEqual(sortedKeys)
  expect(batches.flat().findIndex(({ key, value }) => !Buffer.from(model.get(key)!).equals(value))).toBe(-1)
  return batches
}

test('any rows come out sorted with the last of each key, through several merge passes', async () => {
  const key = fc.string({ unit: fc.constantFrom('a', 'b', '\0', '\uffff', '😀'), minLength: 1, maxLength: 3 })
  const value = fc.oneof(fc.string({ maxLength: 80, size: 'max' }), fc.uint8Array())
  const rows = fc.array(fc.record({ key, value }), { maxLength: 60, size: 'max' })
  const property = fc.asyncProperty(rows, fc.integer({ min: 30, max: 600 }), async (list, runBytes) => {
    await checkedSort(list, { runBytes, maxMergeWidth: 3 })
  })
  await fc.assert(property, { seed: 4, numRuns: 50 })
})

test('values larger than every buffer are merged, and batches keep to their size', async () => {
  const sizes = [70_000, 3_000_000, 10, 1_100_000, 32_760, 0, 900_000]
  const rows = Array.from({ length: 24 }, (_, i) => ({
    key: `k${(i * 5) % 11}`,
    value: Buffer.alloc(sizes[i % sizes.length], `row ${i}`),
  }))
  for (const batch of await checkedSort(rows, { runBytes: 200_000 })) {
    if (batch.length > 1) expect(batch.reduce((sum, { value }) => sum + value.length, 0)).toBeLessThan(2 ** 21)
  }
})

test('many small rows cross read buffers, in batches of at most 8,192', async () => {
  const rows = Array.from({ length: 20_000 }, (_, i) => ({ key: `device/${(i * 7919) % 17_000}`, value: `${i}` }))
  const batches = await checkedSort(rows, { runBytes: 150_000 })
  expect(Math.max(...batches.map((batch) => batch.length))).toBe(8192)
})

test('a key that ends one run and starts the next is not kept twice', async () => {
  const rows = ['a', 'b', 'b', 'c', 'd', 'e'].map((key, i) => ({ key, value: `${i}` }))
  expect((await checkedSort(rows, { runBytes: 16 })).flat()).toHaveLength(5)
})

test('a small input never touches the disk', async () => {
  const unused = join(spoolDir, 'unused')
  await checkedSort([{ key: 'a', value: '' }], { spoolDir: unused })
  expect(existsSync(unused)).toBe(false)
})

test.runIf(existsSync('/dev/full'))('a full disk is named as such', async () => {
  const file = new SpoolFile(await open('/dev/full', 'w'), spoolDir)
  await expect(file.append(Buffer.of(1))).rejects.toMatchObject({ code: 'DISK_FULL' })
  await file.close()
})
