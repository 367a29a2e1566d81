import fc from 'fast-check'
import { expect, test } from 'vitest'
import { type Options, read, refusal, stage } from './staging.js'

const rows = '[{"id": "a"}, {"id": "b", "parts": [{"id": "c"}]}]'
const id = { keyField: 'id' }

test.each<[string, Options]>([
  [`{"type": "FeatureCollection", "bbox": [1, 2], "features": ${rows}}`, id],
  [`{"features": ${rows}}`, { ...id, format: 'json' }],
  [`{"links": [{"rel": "next"}], "data": {"errors": [], "items": ${rows}}, "total": 2}`, id],
  [`{"old": [{"id": "x"}], "data": {"Items": ${rows}}}`, { rowsPath: 'data.items' }],
  [`{"id": "page 1", "a.b": ${rows}}`, { ...id, rowsPath: '.a.b[]' }],
  [`[{"rows": [{"id": "x"}]}, {"rows": ${rows}}]`, { rowsPath: '$[1].rows' }],
  [`{"rows": []}\n\ufeff{"rows": ${rows}}\n`, { rowsPath: 'rows', fileName: 'pages.jsonl' }],
  [rows, { rowsPath: '.' }],
])('finds the rows in %s with %j', async (input, options) => {
  expect(await read(input, options)).toEqual([
    ['a', '{"id":"a"}'],
    ['b', '{"id":"b","parts":[{"id":"c"}]}'],
  ])
})

test('says where it found the rows, even if there are none', async () => {
  expect((await stage(`{"a": {"b": ${rows}}}`, id)).notes).toContain(
    'read the rows in "a.b" (--rows names another array)',
  )
  expect(await stage('{"features": []}', id)).toMatchObject({ rows: 0, notes: [expect.stringContaining('"features"')] })
})

test.each<[string, Options, RegExp]>([
  [`{"a": ${rows},\n"b": ${rows}}`, id, /Line 2: Both "a" and "b" .*--rows/],
  [`{"a": ${rows}}`, { keyField: 'serial' }, /"serial"; those in "a" have "id"/],
  ['{"a": {"id": 1}}', id, /no array of rows.*leave --key out/],
  [`{"a": {"b": ${rows}}}`, { rowsPath: 'a' }, /no array at "a".*"a.b"/],
  [`{"a": ${rows}}\n{"error": "busy"}`, { rowsPath: 'a' }, /Line 2: There is no array/],
  ['{"a": [{"id": 1},\n2]}', id, /Line 2: .*a row, which is an object/],
  [`{"a": ${rows},\n"b": tru}`, id, /Line 2: This is not valid JSON/],
  [`{"a": ${rows},}`, id, /not valid JSON/],
  [`{"a": ${rows}`, id, /cut short/],
  [`{"a": ${rows}, "b": ${'['.repeat(600)}`, id, /nested/],
  [`{"a": [${'{"id": 1},'.repeat(40_000)}{"id": 2}], "id": 7}`, id, /one row, or a wrapper/],
  ['id\n1', { rowsPath: 'a', fileName: 'x.csv' }, /^INVALID_INPUT --rows is for JSON/],
])('refusal %# names its cause', async (input, options, message) => {
  expect(await refusal(input, options)).toMatch(message)
})

test('a wrapper that can be read as keys and values, or as one row, is read so, with a hint', async () => {
  const notes = expect.arrayContaining([expect.stringContaining('--rows')])
  expect(await stage(`{"type": "x", "features": ${rows}}`)).toMatchObject({ keys: 2, notes })
  expect(await read('{"features": [{"id": "a"}]}')).toEqual([['features', '[{"id":"a"}]']])
  expect(await stage(`{"id": "x", "features": ${rows}}`, id)).toMatchObject({
    entries: [['x', expect.anything()]],
    notes,
  })
})

test('any JSON may surround the rows, and the text may be cut anywhere', async () => {
  // The reader takes a sample first, so only what follows this arrives in small pieces.
  const padding = ' '.repeat(256 * 1024)
  const property = fc.asyncProperty(
    fc.json(),
    fc.json(),
    fc.integer({ min: 1, max: 9 }),
    async (before, after, size) => {
      const rest = Buffer.from(`"before": ${before}, "rows": ${rows}, "after": ${after}}`)
      async function* chunks() {
        yield Buffer.from(`{${padding}`)
        for (let at = 0; at < rest.length; at += size) yield rest.subarray(at, at + size)
      }
      for (const options of [id, { rowsPath: 'rows' }])
        expect(await stage(chunks(), options)).toMatchObject({ keys: 2 })
    },
  )
  await fc.assert(property, { seed: 1, numRuns: 30 })
})
