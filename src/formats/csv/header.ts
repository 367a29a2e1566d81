import { parse } from 'csv-parse/sync'
import { failure } from '../../model/errors.js'
import { hasField, keyNames, listNames, namesKeyField } from '../rows/fields.js'
import { atLine, badFile, countOf, excerpt, type ReadOptions } from '../rows/rows.js'

/** Where the table starts in the file, and how its cells are set apart. */
export interface Dialect {
  headerOffset: number
  delimiter: string
  /** Whether spaces around cells are layout rather than data. */
  isPadded: boolean
}

interface Line {
  number: number
  offset: number
  text: string
}

interface Candidate {
  line: Line
  delimiter: string
  names: string[]
}

const usualDelimiters = [',', ';', '\t', '|']
const maxTitleLines = 50
const paddingSampleRows = 20

/** The header is the first line that names the key field; the delimiter is the one that makes it do so. */
export function findDialect(sample: string, format: 'csv' | 'tsv', options: ReadOptions): Dialect {
  const lines = linesOf(sample, options.headerLine)
  const declared = /^"?sep=([^"])"?[,;\t ]*$/i.exec(lines[0]?.text ?? '')?.[1]
  if (declared !== undefined) lines.shift()
  const given = options.delimiter === undefined ? declared : parseDelimiter(options.delimiter)
  const delimiters = given === undefined ? usualDelimiters : [given]

  const searched = options.headerLine === undefined ? lines : lines.filter((line) => line.number === options.headerLine)
  if (searched.length === 0) {
    throw badFile(`There is no header on line ${options.headerLine ?? 1}. Name its line with --header-line.`)
  }
  const candidates = searched.flatMap((line) =>
    delimiters.map((delimiter) => ({ line, delimiter, names: filled(firstRecord(sample, line, delimiter)) })),
  )
  const header = pickHeader(candidates, format, options.keyField)

  const titles = lines.filter(({ number, text }) => number < header.line.number && /[^\s,;|"]/.test(text))
  if (options.headerLine === undefined) refuseRowsAbove(header, titles)
  if (titles.length > 0) options.notes.push(`skipped ${countOf(titles.length, 'title line')}`)

  if (header.names.length === 1 && header.delimiter !== ',' && header.line.text.includes(',') && given === undefined) {
    options.notes.push(`read ${excerpt(header.names[0])} as the name of one column (--delimiter , splits it)`)
  }

  const isPadded = isPaddedThroughout(sample, header)
  if (isPadded) options.notes.push('dropped the spaces around cells')
  return { headerOffset: header.line.offset, delimiter: header.delimiter, isPadded }
}

function parseDelimiter(flag: string): string {
  const delimiter = flag === '\\t' || flag.toLowerCase() === 'tab' ? '\t' : flag
  if (/^[^"\r\n]$/u.test(delimiter)) return delimiter
  throw failure('INVALID_INPUT', `--delimiter must be one character or "tab", not ${excerpt(flag)}.`)
}

/** The first lines that are not blank. */
function linesOf(sample: string, headerLine: number | undefined): Line[] {
  const lines: Line[] = []
  let number = 0
  for (const match of sample.matchAll(/([^\r\n]*)(?:\r\n?|\n|$)/g)) {
    number++
    if (headerLine === undefined ? lines.length > maxTitleLines : number > headerLine) break
    if (match[1].trim() !== '') lines.push({ number, offset: match.index, text: match[1] })
  }
  return lines
}

function firstRecord(sample: string, line: Line, delimiter: string): string[] {
  // An odd number of quotes means that a quoted name goes on in the next line.
  const text = line.text.split('"').length % 2 === 0 ? sample.slice(line.offset, line.offset + 8192) : line.text
  return records(text, delimiter, 1)[0] ?? []
}

function records(text: string, delimiter: string, count: number): string[][] {
  return parse(text, {
    delimiter,
    to: count,
    relax_quotes: true,
    relax_column_count: true,
    skip_empty_lines: true,
    skip_records_with_error: true,
  })
}

function filled(cells: string[]): string[] {
  return cells.map(headerName).filter((name) => name !== '')
}

/** A space before an opening quote hides the quotes from the parser. */
export function headerName(cell: string): string {
  return cell.replace(/^\s+"(.*)"\s*$/, '$1').trim()
}

function pickHeader(candidates: Candidate[], format: 'csv' | 'tsv', keyField: string | undefined): Candidate {
  // A column that is called "a,b" goes before the two columns "a" and "b".
  const literal = candidates.filter(({ names }) => keyNames(keyField).some((wanted) => hasField(names, wanted)))
  const keyed = literal.length > 0 ? literal : candidates.filter(({ names }) => namesKeyField(names, keyField))
  // A lone "id" may be a title, so a line with several names goes first.
  const first = keyed.find(({ names }) => names.length > 1) ?? keyed.at(0)
  if (first === undefined) {
    const widest = candidates.reduce((best, next) => (next.names.length > best.names.length ? next : best))
    const wanted = keyNames(keyField).map(excerpt).join(' or ')
    const message =
      `No header names a column ${wanted}; this line has ${listNames(widest.names)}. ` +
      'Pick the key column with --key; if the columns are split wrongly, pass --delimiter or --format.'
    throw atLine(widest.line.number, badFile(message))
  }
  const rivals = keyed.filter(({ line }) => line === first.line)
  if (first.names.length === 1) {
    const splitting = rivals.find(({ line, delimiter }) => line.text.includes(delimiter))
    return splitting ?? rivals.find(({ delimiter }) => delimiter === (format === 'tsv' ? '\t' : ',')) ?? first
  }
  if (rivals.length > 1) {
    const choices = rivals.map(({ delimiter }) => excerpt(delimiter)).join(' or ')
    throw atLine(first.line.number, badFile(`The columns could be split at ${choices}. Pick one with --delimiter.`))
  }
  return first
}

/** A line as wide as the header is no title: the real header may be there, and "id" merely a cell of the data. */
function refuseRowsAbove(header: Candidate, titles: Line[]): void {
  const rowLike = titles.find(
    ({ text }) => filled(records(text, header.delimiter, 1)[0] ?? []).length >= header.names.length,
  )
  if (rowLike === undefined) return
  const message =
    `This looks like a row, but the header seems to be on line ${header.line.number}. ` +
    `Pass --header-line ${header.line.number} to skip what is above it, or pick the key column with --key.`
  throw atLine(rowLike.number, badFile(message))
}

/** True for `a, b, c` in the header and in most of the first rows. A space in only a few cells is data. */
function isPaddedThroughout(sample: string, { line, delimiter }: Candidate): boolean {
  const [header, ...rows] = sample
    .slice(line.offset)
    .replace(/(?:"[^"]*")+/g, '"')
    .split(/[\r\n]+/, paddingSampleRows)
    .map((text) => text.split(delimiter))
    .filter((cells) => cells.length > 1)
  // A quoted or empty cell with no space before it says nothing either way.
  const gapsOf = (cells: string[]): boolean[] =>
    cells.flatMap((cell, at) => {
      if (at === 0) return []
      const isSpaced = cell.startsWith(' ') || cells[at - 1].endsWith(' ')
      return isSpaced || (cell !== '' && cell !== '"') ? [isSpaced] : []
    })
  const isMostlySpaced = (gaps: boolean[]): boolean => 2 * gaps.filter(Boolean).length > gaps.length
  return rows.length > 0 && isMostlySpaced(gapsOf(header)) && isMostlySpaced(rows.flatMap(gapsOf))
}
