import { atLine, countOf, excerpt, type ReadOptions, type Row } from '../rows/rows.js'
import type { TextWindow } from '../rows/text-window.js'
import { findDialect, headerName } from './header.js'
import { readRecords } from './records.js'
import { rowMapper } from './row-mapper.js'

const sampleChars = 256 * 1024
const sumLabel = /^(grand )?(totals?|sum):?$/i

export async function* readCsv(window: TextWindow, format: 'csv' | 'tsv', options: ReadOptions): AsyncGenerator<Row[]> {
  await window.fill(sampleChars)
  const dialect = findDialect(window.text, format, options)
  let names: string[] = []
  let toRow: ((cells: string[]) => Row) | undefined
  let repeatedHeaders = 0
  let lastKey = ''

  for await (const records of readRecords(window, dialect)) {
    const rows: Row[] = []
    for (const { cells, line } of records) {
      try {
        if (toRow === undefined) {
          names = cells.map(headerName)
          toRow = rowMapper(names, options)
        } else if (isHeaderAgain(cells, names)) {
          repeatedHeaders++
        } else if (cells.some((cell) => cell.trim() !== '')) {
          rows.push(toRow(cells))
        }
      } catch (error) {
        throw atLine(line, error)
      }
    }
    lastKey = rows.at(-1)?.key ?? lastKey
    yield rows
  }
  // It may be a real key, so it is kept.
  if (sumLabel.test(lastKey))
    options.notes.push(`imported the last row, ${excerpt(lastKey)}, though it looks like a sum`)
  if (repeatedHeaders > 0) options.notes.push(`skipped ${countOf(repeatedHeaders, 'repeated header line')}`)
}

/** Files that were joined end to end keep their headers. */
function isHeaderAgain(cells: string[], names: string[]): boolean {
  return names.length > 1 && cells.length === names.length && cells.every((cell, at) => cell.trim() === names[at])
}
