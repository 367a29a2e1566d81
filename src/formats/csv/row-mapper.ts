import { type ExtrasLayout, findExtras, withExtras } from '../rows/extras.js'
import { findKeyField, findValueField, foldName, hasField } from '../rows/fields.js'
import { keyFormOf } from '../rows/key-form.js'
import {
  badFile,
  checkedRow,
  countOf,
  decodeBase64,
  excerpt,
  type ReadOptions,
  type Row,
  wholeRowsNote,
} from '../rows/rows.js'
import { fromExportCells, fromNameCell } from './export-cells.js'

type RowMapper = (cells: string[]) => Row
type KeyReader = (cells: string[]) => string

/** Decides from the header's names what each row's key and value are. */
export function rowMapper(names: string[], options: ReadOptions): RowMapper {
  const keyOf = keyReader(names, options.keyField)
  const width = names.findLastIndex((name) => name !== '') + 1
  const extras = findExtras(names, options)
  const toRow = chooseMapper(names.slice(0, width), keyOf, extras, options)
  // Only export's own columns have export's guards.
  const isExport =
    options.keyField === undefined &&
    options.valueField === undefined &&
    ['value', 'base64'].every((name) => hasField(names, name))
  return (cells) => {
    if (cells.length < width || cells.findLastIndex((cell) => cell.trim() !== '') >= width) {
      const advice = cells.length < width ? 'Complete or remove the row' : 'Quote cells that hold the delimiter'
      throw badFile(
        `The row has ${countOf(cells.length, 'cell')}, but the header names ${width}. ${advice}, or check --delimiter.`,
      )
    }
    return withExtras(toRow(cells), extras, (at) => (isExport ? fromNameCell(cells[at]) : cells[at]))
  }
}

function keyReader(names: string[], keyField: string | undefined): KeyReader {
  const form = keyField === undefined || hasField(names, keyField) ? undefined : keyFormOf(keyField)
  const columns = (form?.fields ?? [keyField]).map((field) => findKeyField(names, field))
  return form === undefined ? (cells) => cells[columns[0]] : (cells) => form.join(columns.map((at) => cells[at]))
}

function chooseMapper(names: string[], keyOf: KeyReader, extras: ExtrasLayout, options: ReadOptions): RowMapper {
  if (options.valueField !== undefined) {
    const value = findValueField(names, options.valueField)
    return (cells) => checkedRow(keyOf(cells), cells[value])
  }
  const exported = options.keyField === undefined ? exportMapper(names, extras) : undefined
  if (exported !== undefined) return exported
  options.notes.push(wholeRowsNote)
  return wholeRowMapper(names, keyOf)
}

function exportMapper(names: string[], { collection, expiry }: ExtrasLayout): RowMapper | undefined {
  const key = findKeyField(names, undefined)
  const folded = names.map(foldName)
  const value = folded.indexOf('value')
  const base64 = folded.indexOf('base64')
  const unnamed = names.flatMap((name, at) => (name === '' ? [at] : []))
  const valueColumns = Number(value >= 0) + Number(base64 >= 0)
  const known = 1 + valueColumns + Number(collection >= 0) + Number(expiry >= 0) + unnamed.length
  if (folded[key] !== 'key' || valueColumns === 0 || names.length !== known) return
  return (cells) => {
    if (unnamed.some((at) => cells[at] !== '')) {
      throw badFile('The row has a cell in a column with no name. Name the column, or pick one with --value.')
    }
    if (base64 < 0) return checkedRow(cells[key], cells[value])
    if (value < 0) return checkedRow(cells[key], decodeBase64(cells[base64]))
    const row = fromExportCells(cells[key], cells[value], cells[base64])
    return checkedRow(row.key, row.value)
  }
}

/** Every cell becomes a JSON string: a table does not say what is a number, and a string keeps 007 and 1.10 intact. */
function wholeRowMapper(names: string[], keyOf: KeyReader): RowMapper {
  const fields = names.map((name, at) => name || `column ${at + 1}`)
  const seen = new Set<string>()
  for (const field of fields) {
    if (seen.has(field))
      throw badFile(`Two columns are called ${excerpt(field)}. Rename one, or pick one with --value.`)
    seen.add(field)
  }
  const labels = fields.map((field) => `${JSON.stringify(field)}:`)
  return (cells) => {
    let json = ''
    for (let at = 0; at < labels.length; at++) {
      if (names[at] !== '' || cells[at] !== '')
        json += (json === '' ? '{' : ',') + labels[at] + JSON.stringify(cells[at])
    }
    return checkedRow(keyOf(cells), `${json}}`)
  }
}
