import { CsvError, Parser } from 'csv-parse'
import { finished } from 'node:stream/promises'
import { failure } from '../../model/errors.js'
import { limits } from '../../model/limits.js'
import { atLine, badFile, rowTooLong } from '../rows/rows.js'
import { countLineBreaks, type TextWindow } from '../rows/text-window.js'
import type { Dialect } from './header.js'

export interface CsvRecord {
  cells: string[]
  line: number
}

interface Parsed {
  record: string[]
  raw: string
}

/** Hands records over as they are parsed. Through the stream, those before a fault would be lost, and so its line. */
class CollectingParser extends Parser {
  readonly parsed: Parsed[] = []

  override push(item: Parsed | null): boolean {
    if (item !== null) this.parsed.push(item)
    return true
  }
}

/** Splits the table into records, the header first, each with the line that it starts on. */
export async function* readRecords(window: TextWindow, dialect: Dialect): AsyncGenerator<CsvRecord[]> {
  window.drop(dialect.headerOffset)
  let line = window.lineAt(0)
  // Where a file's lines were converted from LF, so were the line breaks inside its cells.
  const wasConverted = /[\r\n]/.exec(window.text)?.[0] === '\r'
  const parser = new CollectingParser({
    delimiter: dialect.delimiter,
    record_delimiter: wasConverted ? '\n' : ['\n', '\r\n', '\r'],
    trim: dialect.isPadded,
    raw: true,
    relax_quotes: true,
    relax_column_count: true,
    // Past this many, delimiters count as text, so that a row of nothing else cannot fill the memory with cells.
    ignore_last_delimiters: limits.maxImportColumns + 1,
  })
  const outcome = finished(parser, { readable: false }).catch((error: unknown) => error)
  let pendingBytes = 0

  for (let isLast = false; !isLast; await window.fill(window.text.length + 1)) {
    isLast = window.ended
    const end = !isLast && window.text.endsWith('\r') ? window.text.length - 1 : window.text.length
    const text = window.text.slice(0, end)
    window.drop(end)
    const bytes = Buffer.from(wasConverted ? text.replace(/\r\n?/g, '\n') : text)
    parser.write(bytes)
    pendingBytes = parser.parsed.length > 0 ? 0 : pendingBytes + bytes.length
    if (pendingBytes > limits.maxImportRowLength) throw atLine(line, rowTooLong())
    if (isLast && parser.errored === null) parser.end()
    const fault = isLast || parser.errored !== null ? await outcome : undefined

    const records: CsvRecord[] = []
    for (const { record, raw } of parser.parsed.splice(0)) {
      const problem = problemOf(record, raw, dialect.delimiter)
      if (problem !== undefined) {
        yield records
        throw atLine(line, problem)
      }
      records.push({ cells: record, line })
      line += countLineBreaks(raw)
    }
    yield records
    if (fault !== undefined) throw atLine(line, fault instanceof CsvError ? strayQuote() : fault)
  }
}

/**
 * Quotes are relaxed so that `5" nail` is text. That also lets a stray opening quote swallow the rows up to the next
 * quote; the parser then keeps the opening quote, and the raw text shows that it was not an escaped one.
 */
function problemOf(cells: string[], raw: string, delimiter: string): Error | undefined {
  if (cells.length > limits.maxImportColumns)
    return failure('LIMIT_EXCEEDED', `The row has more than ${limits.maxImportColumns} cells.`)
  for (const cell of cells) {
    if (!cell.startsWith('"') || raw.includes(`"${cell.replaceAll('"', '""')}"`)) continue
    const isUnquotedTsv = delimiter === '\t' && !/[\t\r\n]/.test(cell) && raw.includes(cell)
    if (!isUnquotedTsv) return strayQuote()
  }
  return undefined
}

function strayQuote(): Error {
  return badFile('A quoted cell is not closed, or goes on after its closing quote. Write a quote inside a cell as "".')
}
