import { gzipSync } from 'node:zlib'
import iconv from 'iconv-lite'
import { describe, expect, test } from 'vitest'
import { read, refusal, stage } from './staging.js'

const table = (text: string) => `key,value\na,${text}\n`

describe.each([
  ['CSV', table],
  ['JSON Lines', (text: string) => `{"key":"a","value":"${text}"}\n`],
])('%s', (_, file) => {
  test.each([
    ['utf8', true, []],
    ['utf16le', true, ['read as UTF-16LE']],
    ['utf16le', false, ['read as UTF-16LE']],
    ['utf16be', true, ['read as UTF-16BE']],
    ['utf16be', false, ['read as UTF-16BE']],
    ['utf32le', true, ['read as UTF-32LE']],
  ])('in %s, byte-order mark %s', async (encoding, addBOM, notes) => {
    const text = 'é😀日\ufffd'.repeat(encoding === 'utf32le' ? 0 : 200) + '😀'
    const staged = await stage(iconv.encode(file(text), encoding, { addBOM }), { chunkBytes: 1 })
    expect(staged).toMatchObject({ entries: [['a', Buffer.from(text)]], notes })
  })

  test('in Windows-1252, however late it shows', async () => {
    const text = `${'x'.repeat(300_000)} “Größe” it’s 5 € é`
    const staged = await stage(iconv.encode(file(text), 'windows-1252'))
    expect(staged.entries[0][1].toString()).toBe(text)
    expect(staged.notes).toEqual([expect.stringContaining('read as Windows-1252')])
  })
})

test.each([
  ['windows-1251', 'Привет'],
  ['shift_jis', '日本語'],
  ['macintosh', 'café'],
  ['cp850', 'café'],
  ['windows-1250', 'Wałęsa'],
])('%s is not taken for Windows-1252', async (encoding, text) => {
  const input = iconv.encode(table(text), encoding)
  expect(await refusal(input)).toMatch(/^INVALID_FILE Line 2: .*--encoding/)
  expect(await read(input, { encoding })).toEqual([['a', text]])
})

test.each([
  ['UTF-8, then Windows-1252', Buffer.from(table('\xc3\xa9\nb,\xe9'), 'latin1'), /Line 3: .*--encoding/],
  ['Windows-1252, then UTF-8', Buffer.from(table('\xe9\nb,\xc3\xa9'), 'latin1'), /Line 3: .*--encoding/],
  ['UTF-8 cut in a character', Buffer.from('key,value\né,😀').subarray(0, -1), /Line 2: .*UTF-8/],
  ['UTF-16 cut in a character', Buffer.from('key,value\na,bc', 'utf16le').subarray(0, -1), /Line 2: .*middle/],
  ['a lone surrogate in UTF-16', Buffer.from(table('\ud800x'), 'utf16le'), /Line 2: .*lone surrogate/],
  ['gzip', gzipSync(table('x')), /gzip -dc/],
])('%s is refused', async (_, input, message) => {
  expect(await refusal(input)).toMatch(message)
})

test.each([
  ['CP1251', 'cff0e8', 'При'],
  ['koi8-r', 'f0d2c9', 'При'],
  ['ibm866', '8fe0a8', 'При'],
  ['x-mac-cyrillic', '8ff0e8', 'При'],
  ['gb2312', 'd6d0cec4', '中文'],
  ['gb18030', 'd6d09439fc36', '中😀'],
  ['big5', 'b35ca4a4', '許中'],
  ['Shift-JIS', '955c835c', '表ソ'],
  ['euc-jp', 'c6fccbdc', '日本'],
  ['iso-2022-jp', '1b2442467c4b5c1b2842', '日本'],
  ['cp949', 'c7d1b1db', '한글'],
])('--encoding %s is read wherever the bytes are cut', async (encoding, hex, text) => {
  const input = Buffer.concat([Buffer.from('{"a":"'), Buffer.from(hex.repeat(400), 'hex'), Buffer.from('"}')])
  // In ISO-2022-JP, two escapes in a row are an error.
  const joined = Buffer.from(input.toString('hex').replaceAll('1b28421b2442', ''), 'hex')
  expect(await read(joined, { encoding, chunkBytes: 1 })).toEqual([['a', text.repeat(400)]])
})

test('a chunk that starts in the last byte of a character loses nothing', async () => {
  const text = `${'x'.repeat(2048 - 15)}😀${'y'.repeat(5000)}`
  expect(await read(iconv.encode(table(text), 'gb18030'), { encoding: 'gb18030', chunkBytes: 2048 })).toEqual([
    ['a', text],
  ])
})

test('--encoding is held to', async () => {
  expect(await refusal(Buffer.from(table('é'), 'latin1'), { encoding: 'utf-8' })).toMatch(/Line 2: .*UTF-8/)
  for (const encoding of ['gbk', 'iso-2022-jp']) {
    expect(await refusal(Buffer.from(table('\xd6'), 'latin1'), { encoding })).toMatch(/Line 2: .*not valid/)
  }
  expect(await refusal(table('x'), { encoding: 'klingon' })).toMatch(/^INVALID_INPUT --encoding/)
})
