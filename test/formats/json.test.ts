import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { JsonScanner } from '../../src/formats/json/scanner.js'
import { type Options, read, refusal, stage } from './staging.js'

const row = '{"key":"a","value":"1"}\n'

describe('shapes', () => {
  test.each<[string, string, Options?]>([
    ['JSON Lines', '{"key":"b","value":"é"}\n{"key":"a","base64":"MQ=="}\n'],
    ['JSON Lines named .json', `${row}{"value":"\\u00e9","key":"b"}`, { fileName: 'x.json' }],
    ['JSON Lines named .csv', `${row}{"key":"b","value":"é"}`, { fileName: 'x.csv' }],
    ['blank lines, CR and other case', '\r\n{"Key":"a","VALUE":"1"}\r \r{" key ":"b","value":"é"}\r\n\r\n'],
    ['indented objects', '{\n "key": "a",\n "value": "1"\n}\n{\n "key": "b",\n "value": "é"\n}'],
    ['joined files', `\ufeff${row}\ufeff{"key":"b","value":"é"}`],
    ['an array', `[${row},{"key":"b","value":"é"}]`],
    ['an array named .jsonl', `[${row},{"key":"b","value":"é"}]`, { fileName: 'x.jsonl' }],
    ['an object', '{ "b": "é", "a": 1 }'],
    ['an object of rows', '{"a":{"v":1},"b":{"w":0,"v":"é"}}', { valueField: 'v' }],
    ['picked fields', '{"id":9,"k":"a","v":1}\n{"V":"é","K":"b"}', { keyField: 'k', valueField: 'v' }],
  ])('%s', async (_, input, options) => {
    expect(await read(input, options)).toEqual([
      ['a', '1'],
      ['b', 'é'],
    ])
  })

  test.each(['', '\ufeff \n', '[]', '{}'])('%j has no rows', async (input) => {
    expect(await stage(input)).toMatchObject({ rows: 0, keys: 0, entries: [] })
  })

  test('a lone object with a key field needs --format', async () => {
    const input = '{"id":"7","name":"x"}'
    expect(await refusal(input)).toMatch(/INVALID_FILE .*--format jsonl.*--format json /)
    expect(await read(input, { format: 'jsonl' })).toEqual([['7', input]])
    expect(await read(input, { format: 'json' })).toEqual([
      ['id', '7'],
      ['name', 'x'],
    ])
  })
})

test('a whole row keeps its numbers and field order as written', async () => {
  const input = '[{ "ID": 12345678901234567890, "2": 1.10, "1": [1e3, -0], "__proto__": {"z": "007 \\u00e9\\/"} }]'
  expect(await read(input)).toEqual([
    ['12345678901234567890', '{"ID":12345678901234567890,"2":1.10,"1":[1e3,-0],"__proto__":{"z":"007 é/"}}'],
  ])
})

test('--key alone stores even exported rows whole', async () => {
  expect(await read(row, { keyField: 'key' })).toEqual([['a', row.trim()]])
})

test('odd keys and field names work, and come out in UTF-8 order', async () => {
  const keys = ['\0', '__proto__', 'a/../b c', '\uffff', '😀']
  const input = keys.toReversed().map((key) => `{"__proto__":${JSON.stringify(key)},"\\u0000😀":"v"}\n`)
  expect(await read(input.join(''), { keyField: '__proto__', valueField: '\0😀' })).toEqual(
    keys.map((key) => [key, 'v']),
  )
})

test('the last row of a repeated key wins, and repeats are counted', async () => {
  expect(await stage(`${row}{"key":"b","value":"2"}\n${row}{"key":"a","value":"3"}`)).toMatchObject({
    rows: 4,
    keys: 2,
    repeatedKeys: 2,
    entries: [
      ['a', Buffer.from('3')],
      ['b', Buffer.from('2')],
    ],
  })
})

test.each<[string, RegExp]>([
  [`${row}{"key":"b","value":"x\n${row}`, /^INVALID_FILE Line 2: .*closing quote/],
  [`${row}{"key":"b","value":"x"\n${row}`, /^INVALID_FILE Line 2: .*on line 3/],
  [`${row}\r\n\r{"key":"b","val`, /^INVALID_FILE Line 4: .*cut short/],
  [`${row}{"key":"\\ud800","value":""}`, /^INVALID_FILE Line 2: .*lone surrogate/],
  [`${row}{"key":"b","value":"\\udc00"}`, /^INVALID_FILE Line 2: .*lone surrogate/],
  ['[\n{"id":1,"x":["\\udc00"]}]', /^INVALID_FILE Line 2: .*lone surrogate/],
  [`${row}{"key":"","value":""}`, /^INVALID_FILE Line 2: .*empty/],
  [`${row}{"key":null,"value":""}`, /^INVALID_FILE Line 2: .*string or a number/],
  [`${row}{"key":"b","base64":"a*b="}`, /^INVALID_FILE Line 2: .*base64/],
  [`${row}{"key":"b","value":5}`, /^INVALID_FILE Line 2: .*--value value/],
  [`${row}{"key":"b","key":"c"}`, /^INVALID_FILE Line 2: More than one/],
  ['{"key":"a","n":1}\n{"id":"b","n":1}', /^INVALID_FILE Line 2: .*no field "key".*--key/],
  ['[{"\\u001b\u009b":1}]', /^INVALID_FILE Line 1: .*"\\u001b\\u009b".*--key/],
  [`[${row},]`, /^INVALID_FILE Line 2: /],
  [`[${row}`, /^INVALID_FILE Line 2: .*cut short/],
  [`[${row}]\n[]`, /^INVALID_FILE Line 3: .*--format jsonl/],
  [`{"a":${'['.repeat(600)}`, /^INVALID_FILE Line 1: .*nested/],
  [`${row}{"key":"${'é'.repeat(2049)}","value":""}`, /^LIMIT_EXCEEDED Line 2: .*4098 bytes/],
])('fault %# is refused by its line', async (input, expected) => {
  expect(await refusal(input)).toMatch(expected)
})

test('rows and line numbers survive being cut anywhere', async () => {
  const values = Array.from({ length: 3000 }, (_, i) => `{"n":${i}.50,"t":"é😀\\n${'x'.repeat(100)}"}`)
  const keys = values.map((_, i) => String(10_000 + i))
  const input = `{\r\n${keys.map((key, i) => `"${key}": ${i % 2 ? values[i] : `${i}.50`},\r\n`).join('')}`
  // The reader takes a sample first, so only what follows this padding arrives in small pieces.
  const padded = ' '.repeat(256 * 1024) + input
  const options = { chunkBytes: 37, format: 'json' } as const
  expect(await read(`${padded}"z":1}`, options)).toEqual([
    ...keys.map((key, i) => [key, i % 2 ? values[i] : `${i}.50`]),
    ['z', '1'],
  ])
  expect(await refusal(`${padded}oops`, options)).toMatch(/Line 3002: /)
})

test('the scanner accepts exactly what JSON.parse does', () => {
  const succeeds = (run: () => unknown) => {
    try {
      return run() !== false
    } catch {
      return false
    }
  }
  const edit = fc.constantFrom('', ...'"\\,:[]{}0-.eu \n\t'.split(''))
  const property = fc.property(fc.json(), fc.nat(), fc.nat(1), edit, (json, place, removed, inserted) => {
    const at = place % json.length
    const text = json.slice(0, at) + inserted + json.slice(at + removed)
    const scanner = new JsonScanner(text, true)
    const scans = succeeds(() => (scanner.value(0), scanner.peek() === ''))
    expect(scans).toBe(succeeds(() => [JSON.parse(text)]))
    if (scans) expect(JSON.parse(scanner.compact(0, text.length))).toEqual(JSON.parse(text))
  })
  fc.assert(property, { seed: 1, numRuns: 2000 })
})
