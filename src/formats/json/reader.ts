import { failure, hasCode } from '../../model/errors.js'
import { limits } from '../../model/limits.js'
import { namesKeyField } from '../rows/fields.js'
import { atLine, badFile, excerpt, type ReadOptions, type Row, rowTooLong } from '../rows/rows.js'
import type { TextWindow } from '../rows/text-window.js'
import { RowMapper } from './row-mapper.js'
import { JsonScanner, JsonSyntaxError, type Member, outOfText } from './scanner.js'
import { type RowsSign, Wrapper } from './wrapper.js'

type Shape = 'lines' | 'array' | 'object'

const sampleChars = 256 * 1024
/** Export writes a control character as six, so such a row may be longer than any other. */
const maxEscapedRowChars = 6 * (limits.maxValueBytes + limits.maxKeyBytes) + 1024

/** Reads JSON Lines, an array of rows, bare or wrapped, or an object of key to value. With no format, the content decides. */
export async function* readJson(
  window: TextWindow,
  format: 'jsonl' | 'json' | undefined,
  options: ReadOptions,
): AsyncGenerator<Row[]> {
  await window.fill(sampleChars)
  const { keyField, rowsPath, notes } = options
  if (rowsPath !== undefined) return yield* readWrapped(window, { path: rowsPath }, options)
  const shape = format === 'jsonl' ? 'lines' : shapeOf(window, format, options)
  if (shape === 'object') {
    // The names are the keys, so --key can only mean rows further in.
    if (keyField !== undefined) return yield* readWrapped(window, { keyField, mayBeRow: format === undefined }, options)
    notes.push('read as one JSON object of key to value')
  }
  const mayWrapRows = shape !== 'array' && format === undefined && /"\s*:\s*\[\s*\{/.test(window.text)

  const mapper = new RowMapper(options)
  const step = shape === 'lines' ? lineStep(mapper) : containerStep(shape, mapper)
  let rowCount = 0
  const wasGuessed = format === undefined && shape === 'lines' && options.keyField === undefined
  try {
    for await (const rows of scan(window, step)) {
      rowCount += rows.length
      yield rows
    }
  } catch (error) {
    if (!wasGuessed || rowCount > 0 || !hasCode(error, 'LIMIT_EXCEEDED')) throw error
    throw failure(error.code, `${error.message} If the file is one object of key to value, pass --format json.`)
  }

  if (wasGuessed && rowCount === 1 && mapper.storesWholeRows === true) {
    throw badFile(
      'The file is one JSON object, which could be one row or a set of keys with their values. ' +
        'Pass --format jsonl for one row, or --format json for keys and values.',
    )
  }
  if (mayWrapRows && (shape === 'object' || rowCount === 1))
    notes.push('--rows PATH would read an array in it as the rows')
}

async function* readWrapped(window: TextWindow, sign: RowsSign, options: ReadOptions): AsyncGenerator<Row[]> {
  const wrapper = new Wrapper(sign, new RowMapper(options))
  yield* scan(window, (scanner, rows) => wrapper.step(scanner, rows))
  if ('keyField' in sign)
    options.notes.push(`read the rows in ${excerpt(wrapper.path ?? '')} (--rows names another array)`)
}

function shapeOf(window: TextWindow, format: 'json' | undefined, options: ReadOptions): Shape {
  const scanner = new JsonScanner(window.text, window.ended)
  if (scanner.peek() === '[') return 'array'
  if (scanner.peek() !== '{') return 'lines'
  if (format === 'json') return 'object'
  const members: Member[] = []
  try {
    scanner.object(members)
    if (scanner.peek() !== '') return 'lines'
  } catch {
    // The fields so far are enough for a guess. If this is a fault, reading will meet it again and name its line.
  }
  const names = members.filter(({ start }) => !'{['.includes(window.text[start])).map(({ name }) => name)
  return namesKeyField(names, options.keyField) ? 'lines' : 'object'
}

/**
 * Reads the next piece of the file, and gives false at its proper end. A step that runs out of text is tried again
 * from the same place with more, so it changes its own state only when it has succeeded.
 */
type Step = (scanner: JsonScanner, rows: Row[]) => boolean

function lineStep(mapper: RowMapper): Step {
  return (scanner, rows) => {
    const first = scanner.peek()
    if (first === '') return false
    // Files that were joined end to end keep their byte-order marks.
    if (first === '\ufeff') scanner.at++
    else if (first === '[') throw badFile('A row must be an object. For one JSON array of rows, pass --format json.')
    else rows.push(mapper.row(scanner))
    return true
  }
}

function containerStep(shape: 'array' | 'object', mapper: RowMapper): Step {
  const [opening, closing] = shape === 'array' ? '[]' : '{}'
  let next: 'opening' | 'first' | 'item' | 'separator' | 'nothing' = 'opening'
  return (scanner, rows) => {
    if (next === 'nothing') {
      if (scanner.peek() === '') return false
      throw badFile(`More text follows the end of the JSON ${shape}. For a row on each line, pass --format jsonl.`)
    }
    if (next === 'opening') {
      scanner.expect(opening)
      next = 'first'
    } else if (next !== 'item' && scanner.take(closing)) {
      next = 'nothing'
    } else if (next === 'separator') {
      scanner.expect(',', `',' or '${closing}'`)
      next = 'item'
    } else {
      rows.push(shape === 'array' ? mapper.row(scanner) : mapper.property(scanner))
      next = 'separator'
    }
    return true
  }
}

async function* scan(window: TextWindow, step: Step): AsyncGenerator<Row[]> {
  for (;;) {
    const scanner = new JsonScanner(window.text, window.ended)
    const rows: Row[] = []
    let start = 0
    try {
      do {
        scanner.peek()
        start = scanner.at
      } while (step(scanner, rows))
    } catch (error) {
      if (error !== outOfText || window.ended) throw located(window, start, error)
    }
    yield rows
    if (window.ended) return
    window.drop(start)
    if (isPastRowLimit(window.text)) throw atLine(window.lineAt(0), rowTooLong())
    // Doubling keeps the cost of scanning a long row again and again linear.
    const { length } = window.text
    await window.fill(
      Math.min(2 * length, length <= limits.maxImportRowLength ? limits.maxImportRowLength : maxEscapedRowChars) + 1,
    )
  }
}

function isPastRowLimit(partialRow: string): boolean {
  if (partialRow.length <= limits.maxImportRowLength) return false
  let escapes = 0
  for (let at = partialRow.indexOf('\\'); at >= 0; at = partialRow.indexOf('\\', at + 2)) escapes++
  return partialRow.length > Math.min(limits.maxImportRowLength + 5 * escapes, maxEscapedRowChars)
}

function located(window: TextWindow, start: number, error: unknown): unknown {
  const line = window.lineAt(start)
  if (error === outOfText) {
    return atLine(line, badFile('The file ends before the JSON is complete. Was it cut short?'))
  }
  if (!(error instanceof JsonSyntaxError)) return atLine(line, error)
  const faultLine = window.lineAt(error.offset)
  const place = faultLine === line ? '' : ` on line ${faultLine}`
  return atLine(line, badFile(`This is not valid JSON: ${error.message}${place}.`))
}
