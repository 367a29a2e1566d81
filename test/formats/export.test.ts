import { parse } from 'csv-parse/sync'
import fc from 'fast-check'
import { expect, test } from 'vitest'
import { exportEntries } from '../../src/formats/export.js'
import { iterate, stage } from './staging.js'

async function exported(entries: [string, string | Buffer][], format: 'jsonl' | 'csv') {
  const pages = entries.map(([key, value]) => [{ key, value: new Uint8Array(Buffer.from(value)) }])
  let text = ''
  for await (const chunk of exportEntries(iterate([[], ...pages]), format)) text += chunk
  return text
}

const unit = fc.constantFrom(...`=+-@'";, \t\r\n\0\x1b\x7f\x9b\ufeff\ufffd\\a1é＝`.split(''), '😀', 'id', 'key')
const entries = fc.uniqueArray(
  fc.tuple(
    fc.string({ unit, minLength: 1, maxLength: 5 }),
    fc.oneof(fc.string({ unit, maxLength: 6 }), fc.uint8Array()).map((value) => Buffer.from(value)),
  ),
  { selector: ([key]) => key, maxLength: 30, size: 'max' },
)

test.each(['jsonl', 'csv'] as const)('%s reads back exactly, and holds no raw control character', async (format) => {
  const property = fc.asyncProperty(entries, async (list) => {
    list.sort(([a], [b]) => Buffer.compare(Buffer.from(a), Buffer.from(b)))
    const text = await exported(list, format)
    expect(text.replaceAll('\r\n', '\n')).not.toMatch(/[^\P{Cc}\t\n]/u)
    expect(await stage(text)).toMatchObject({ entries: list, notes: [] })
  })
  await fc.assert(property, { seed: 2, numRuns: 150 })
})

test('no cell starts a formula, whichever delimiter the spreadsheet expects', async () => {
  const property = fc.asyncProperty(entries, async (list) => {
    const text = await exported(list, 'csv')
    const cells: string[] = [...parse(text, { bom: true }).flat(), ...text.split(/[;\t\n]/)]
    const formulas = cells.filter((cell) => /^[ "]*[=+\-@＝]/.test(cell) && !/^-\d+(,|$)/.test(cell))
    expect(formulas).toEqual([])
  })
  await fc.assert(property, { seed: 3, numRuns: 150 })
})

test('the written forms are stable', async () => {
  const list: [string, string | Buffer][] = [
    ['=a', '-5'],
    ['b\x7f', '\ufeffé'],
    ['c', Buffer.of(0xff)],
  ]
  expect(await exported(list, 'jsonl')).toBe(
    '{"key":"=a","value":"-5"}\n{"key":"b\\u007f","value":"\ufeffé"}\n{"key":"c","base64":"/w=="}\n',
  )
  expect(await exported(list, 'csv')).toBe(
    '\ufeffkey,value,base64\r\n\'=a,-5,\r\n"""b\\u007f""","\ufeffé",\r\nc,,/w==\r\n',
  )
})
