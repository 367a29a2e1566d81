import { expect, test } from 'vitest'
import { type Options, read, refusal, stage } from './staging.js'

const clean = 'key,value\n007,"Smith, ""J"""\nb,1.10\nc,"two\nlines"\n'
const expected = [
  ['007', 'Smith, "J"'],
  ['b', '1.10'],
  ['c', 'two\nlines'],
]
const splitAt = (delimiter: string) => clean.replace(/,(?! )/g, delimiter)

test.each<[string, string, Options?]>([
  ['clean', clean],
  ['CRLF', clean.replaceAll('\n', '\r\n')],
  ['CR', clean.replaceAll('\n', '\r')],
  ['mixed line ends', clean.replace('1.10\n', '1.10\r\n')],
  ['no last line end', clean.trimEnd()],
  ['semicolons', splitAt(';')],
  ['tabs', splitAt('\t'), { fileName: 'x.csv' }],
  ['commas named .tsv', clean, { fileName: 'X.TSV' }],
  ['pipes', splitAt('|')],
  ['a sep= line', `sep=~\n${splitAt('~')}`],
  ['--delimiter', splitAt(':'), { delimiter: ':' }],
  ['--delimiter tab', splitAt('\t'), { delimiter: 'tab' }],
  ['spaces after commas', splitAt(', ')],
  ['spaces before unquoted cells only', clean.replace(/,(?=[v1])/g, ', ')],
  ['blank rows', `\n,\n${clean.replace('b,', '\n  \n,\nb,')},,\n\n`],
  ['a title', `Devices of 5" size\n"March, 2024",\n\n${clean}`],
  ['a title in brackets', `[Draft]\n${clean}`],
  ['--header-line', `Exported,today\n${clean}`, { headerLine: 2 }],
  ['a padded header in another case', clean.replace('key,value', ' Key , VALUE ')],
  ['a delimiter at the end of each row', 'key,value,\n007,"Smith, ""J""",\nb,1.10,\nc,"two\nlines",\n'],
  ['joined files', clean.replace('b,', '\ufeffkey,value\nb,')],
  ['picked columns', clean.replace('key,value', 'Nr,Text'), { keyField: 'nr', valueField: 'text' }],
])('%s', async (_, input, options) => {
  expect(await read(input, options)).toEqual(expected)
})

test('a whole row is JSON with every cell as written', async () => {
  expect(await read(',ID, __proto__ ,n\n0,007, x,1e3\n,😀\0,,12345678901234567890')).toEqual([
    ['007', '{"column 1":"0","ID":"007","__proto__":" x","n":"1e3"}'],
    ['😀\0', '{"ID":"😀\\u0000","__proto__":"","n":"12345678901234567890"}'],
  ])
})

test.each([
  ['key,value\na,5" nail', '5" nail'],
  ['key\tvalue\na\t{"n":1}', '{"n":1}'],
  ['key\tvalue\na\t"Hi" she said', '"Hi" she said'],
  ['key,value\na,"x\r\ny"', 'x\r\ny'],
  ["key,value\na,'=1", "'=1"],
  ['key,base64\na,aGk=', 'hi'],
  ['id\na', '{"id":"a"}'],
])('%j keeps its cell', async (input, value) => {
  expect(await read(input)).toEqual([['a', value]])
})

test('notes say what was assumed', async () => {
  expect((await stage('Stock\nMarch\nid; n\na; 1\nid; n\nTotal; 1\n')).notes).toEqual([
    'skipped 2 title lines',
    'dropped the spaces around cells',
    'stored each whole row as JSON (--value FIELD stores one field)',
    'imported the last row, "Total", though it looks like a sum',
    'skipped 1 repeated header line',
  ])
})

test.each<[string, RegExp, Options?]>([
  [`${clean}d,1,2\n`, /^INVALID_FILE Line 6: .*3 cells/],
  [`Title\n\n${clean}\nd\n`.replaceAll('\n', '\r\n'), /^INVALID_FILE Line 9: .*1 cell,/],
  [`${clean},x\n`, /^INVALID_FILE Line 6: .*empty/],
  [`${clean}d,"open\ne,1\n`, /^INVALID_FILE Line 6: .*not closed/],
  [`${clean}d,"open\ne,"1"\n`, /^INVALID_FILE Line 6: .*not closed/],
  ['key\tvalue\nd\t"open\ne\t"1"\n', /^INVALID_FILE Line 2: .*not closed/],
  [`${clean}d,"a \\"b\\""\n`, /^INVALID_FILE Line 6: .*closing quote/],
  ['name;age\nx;1\n', /^INVALID_FILE Line 1: .*"name", "age".*--key/],
  ['name,kind\nx,id\ny,z\n', /^INVALID_FILE Line 1: .*--header-line 2.*--key/],
  ['id,a;id\n1,2;3\n', /^INVALID_FILE Line 1: .*--delimiter/],
  ['id,a,a\n1,2,3\n', /^INVALID_FILE Line 1: .*"a".*--value/],
  ['Id,ID\n1,2\n', /^INVALID_FILE Line 1: .*--key/],
  [',key,value\n0,a,b\n', /^INVALID_FILE Line 2: .*--value/],
  ['key,value,base64\na,b,Yw==\n', /^INVALID_FILE Line 2: .*both/],
  [`${clean}${','.repeat(20_000)}\n`, /^LIMIT_EXCEEDED Line 6: .*cells/],
  [clean, /^INVALID_FILE Line 1: .*"nope".*--value/, { valueField: 'nope' }],
  [clean, /^INVALID_FILE .*line 99.*--header-line/, { headerLine: 99 }],
  [clean, /^INVALID_INPUT --header-line/, { headerLine: 0 }],
  [clean, /^INVALID_INPUT --delimiter/, { delimiter: '"' }],
])('fault %# is refused with its cause', async (input, message, options) => {
  expect(await refusal(input, options)).toMatch(message)
})

test('rows and line numbers survive being cut anywhere', async () => {
  const keys = Array.from({ length: 3000 }, (_, i) => String(10_000 + i))
  const filler = 'é'.repeat(100)
  const input = `key,value\r\n${keys.map((key) => `${key},"""\r\n${filler}"\r\n`).join('')}`
  expect(await read(input, { chunkBytes: 37 })).toEqual(keys.map((key) => [key, `"\n${filler}`]))
  expect(await refusal(`${input}oops`, { chunkBytes: 37 })).toMatch(/Line 6002: /)
})
