import { tmpdir } from 'node:os'
import { describe, expect, test } from 'vitest'
import { exportEntries } from '../../src/formats/export.js'
import { stageImport } from '../../src/formats/import.js'
import { awkwardKeys, toArray } from '../support/nodes.js'
import { iterate, read, refusal } from './staging.js'

const expiresAt = Date.UTC(2031, 0, 2, 3, 4, 5, 678)

describe.each(['jsonl', 'csv'] as const)('%s', (format) => {
  async function roundTrip(entries, collections?: string) {
    const chunks = await toArray(exportEntries(iterate([entries]), format, { collection: !!collections, expiry: true }))
    const staged = await stageImport(iterate([Buffer.from(chunks.join(''))]), { spoolDir: tmpdir(), collections })
    const batches = await toArray(staged.batches())
    await staged.close()
    return {
      ...staged,
      batches,
      entries: batches.flat().map((entry) => ({ ...entry, value: Buffer.from(entry.value) })),
    }
  }

  test('carries lifetimes, beside rows that have none', async () => {
    const entries = [
      { key: 'a', value: Buffer.from('plain') },
      { key: 'b', value: Buffer.from([255]), expiresAt },
      { key: 'c', value: Buffer.from('=1'), expiresAt: 1 },
    ]
    expect(await roundTrip(entries)).toMatchObject({ entries, hasLifetimes: true, notes: [] })
  })

  test('carries any collection, and takes only those of the pattern', async () => {
    const names = [...awkwardKeys, '=1+1', '"', 'a\\', 'a"b']
    const entries = names.flatMap((collection) =>
      ['"k', 'k'].map((key) => ({ collection, key, value: Buffer.from(key) })),
    )
    const all = await roundTrip(entries, '*')
    expect(new Set(all.entries)).toEqual(new Set(entries))
    expect(all.batches.map((batch) => batch.length)).toEqual(names.map(() => 2))
    const some = await roundTrip(entries, 'a/*')
    expect([[...some.collections], some.notes]).toEqual([
      ['a/../b', 'a//b/'],
      ['skipped 32 rows of collections outside "a/*"'],
    ])
  })
})

test('rows with a plain "expiresAt" or "collection" are stored whole, as ever', async () => {
  for (const row of ['{"key":"a","value":"v","expiresAt":1}', '{"key":"a","value":"v","collection":"c"}']) {
    expect(await read(row, { format: 'jsonl' })).toEqual([['a', row]])
  }
})

test('a time that could be misread, or a row with no collection, is refused by its line', async () => {
  for (const time of [
    '2031-01-02 03:04',
    '02/01/2031',
    '1.9E+12',
    '2031-13-01T00:00Z',
    '2031-02-30T00:00Z',
    '9999-01-01T00:00Z',
  ]) {
    expect(await refusal(`key,value,peelsync:expiresAt\na,1,\nb,2,${time}`)).toMatch(/Line 3: "peelsync:expiresAt"/)
  }
  const first = '{"key":"a","value":"1","collection":"c"}\n'
  for (const more of ['', ',"collection":""', ',"collection":7']) {
    expect(await refusal(`${first}{"key":"b","value":"2"${more}}`, { collections: '*' })).toMatch(
      /Line 2: .*collection/,
    )
  }
  expect(await refusal('{"a": 1}', { collections: '*' })).toMatch(/needs rows/)
})

test.each(['02 03:04:05.678Z', '02T04:34:05.678+0130', '01 22:04:05.678-05', '02 03:04:05.678 UTC'])(
  'the time 2031-01-%s is read with its zone',
  async (rest) => {
    const file = Buffer.from(`key,value,peelsync:expiresAt\na,1,2031-01-${rest}`)
    const staged = await stageImport(iterate([file]), { spoolDir: tmpdir() })
    expect(await toArray(staged.batches())).toMatchObject([[{ key: 'a', expiresAt }]])
    await staged.close()
  },
)
