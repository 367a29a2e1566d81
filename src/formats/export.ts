import { isUtf8 } from 'node:buffer'
import { asBuffer } from '../model/bytes.js'
import { exportHeader, toExportCells, toNameCell } from './csv/export-cells.js'
import { quote } from './rows/escapes.js'
import { collectionField, expiryField, expiryToText } from './rows/extras.js'
import type { Entry } from './rows/rows.js'

export type ExportFormat = 'jsonl' | 'csv'

/** A table's header comes first, so it has to be told which further columns its rows need. */
export interface Columns {
  readonly collection?: boolean
  readonly expiry?: boolean
}

/** Gives one chunk of text for each page, after the header for CSV. Import reads either format back. */
export function exportEntries(
  pages: AsyncIterable<Entry[]>,
  format: ExportFormat,
  columns: Columns = {},
): AsyncIterable<string> {
  return format === 'csv' ? exportCsv(pages, columns) : exportJsonLines(pages)
}

async function* exportJsonLines(pages: AsyncIterable<Entry[]>): AsyncGenerator<string> {
  for await (const page of pages) {
    let lines = ''
    for (const { key, value, collection, expiresAt } of page) {
      const bytes = asBuffer(value)
      const text = textOf(bytes)
      const field = text === undefined ? `"base64":"${bytes.toString('base64')}"` : `"value":${quote(text)}`
      const place = collection === undefined ? '' : `,"${collectionField}":${quote(collection)}`
      const expiry = expiresAt === undefined ? '' : `,"${expiryField}":"${expiryToText(expiresAt)}"`
      lines += `{"key":${quote(key)},${field}${place}${expiry}}\n`
    }
    if (lines !== '') yield lines
  }
}

async function* exportCsv(pages: AsyncIterable<Entry[]>, columns: Columns): AsyncGenerator<string> {
  const { stringify } = await import('csv-stringify/sync')
  const options = { record_delimiter: '\r\n', quoted_match: /[\n\t;]|^\s|\s$/ }
  // Without the byte-order mark, Excel reads the file in the local code page.
  const header = [columns.collection ? collectionField : [], exportHeader, columns.expiry ? expiryField : []].flat()
  yield stringify([header], { ...options, bom: true })
  for await (const page of pages) {
    const rows = page.map(({ key, value, collection = '', expiresAt }) => {
      const bytes = asBuffer(value)
      const cells = toExportCells(key, bytes, textOf(bytes))
      if (columns.collection) cells.unshift(toNameCell(collection))
      if (columns.expiry) cells.push(expiresAt === undefined ? '' : expiryToText(expiresAt))
      return cells
    })
    if (rows.length > 0) yield stringify(rows, options)
  }
}

/** Unlike TextDecoder, Buffer keeps a leading byte-order mark. */
function textOf(bytes: Buffer): string | undefined {
  const text = bytes.toString()
  return !text.includes('\ufffd') || isUtf8(bytes) ? text : undefined
}
