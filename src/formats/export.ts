import { isUtf8 } from 'node:buffer'
import { asBuffer } from '../model/bytes.js'
import { exportHeader, toExportCells } from './csv/export-cells.js'
import { quote } from './rows/escapes.js'
import type { Entry } from './rows/rows.js'

export type ExportFormat = 'jsonl' | 'csv'

/** Gives one chunk of text for each page, after the header for CSV. Import reads either format back. */
export function exportEntries(pages: AsyncIterable<Entry[]>, format: ExportFormat): AsyncIterable<string> {
  return format === 'csv' ? exportCsv(pages) : exportJsonLines(pages)
}

async function* exportJsonLines(pages: AsyncIterable<Entry[]>): AsyncGenerator<string> {
  for await (const page of pages) {
    let lines = ''
    for (const { key, value } of page) {
      const bytes = asBuffer(value)
      const text = textOf(bytes)
      const field = text === undefined ? `"base64":"${bytes.toString('base64')}"` : `"value":${quote(text)}`
      lines += `{"key":${quote(key)},${field}}\n`
    }
    if (lines !== '') yield lines
  }
}

async function* exportCsv(pages: AsyncIterable<Entry[]>): AsyncGenerator<string> {
  const { stringify } = await import('csv-stringify/sync')
  const options = { record_delimiter: '\r\n', quoted_match: /[\n\t;]|^\s|\s$/ }
  // Without the byte-order mark, Excel reads the file in the local code page.
  yield stringify([exportHeader], { ...options, bom: true })
  for await (const page of pages) {
    const rows = page.map(({ key, value }) => {
      const bytes = asBuffer(value)
      return toExportCells(key, bytes, textOf(bytes))
    })
    if (rows.length > 0) yield stringify(rows, options)
  }
}

/** Unlike TextDecoder, Buffer keeps a leading byte-order mark. */
function textOf(bytes: Buffer): string | undefined {
  const text = bytes.toString()
  return !text.includes('\ufffd') || isUtf8(bytes) ? text : undefined
}
