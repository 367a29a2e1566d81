import { quote } from '../rows/escapes.js'
import { badFile, decodeBase64, type Row } from '../rows/rows.js'

/** How export writes a key and a value as cells that are safe in a spreadsheet, and how import undoes that. */
export const exportHeader = ['key', 'value', 'base64']

/**
 * A spreadsheet that splits on semicolons or tabs sees cells begin inside ours, so those places are guarded too.
 * Apostrophes that are already there get one more, which makes the guard reversible.
 */
const formulaStart = /(^|[;\t\n])(?='*[ "]*[=+\-@＝＋－＠])/g
const guardedStart = /(^|[;\t\n])'(?='*[ "]*[=+\-@＝＋－＠])/g
const negativeNumber = /^-\d+(\.\d+)?$/

const controlInValue = /[^\P{Cc}\t\n]/u
const keyNeedsQuoting = /\p{Cc}|^["\s]|\s$/u

function guard(text: string): string {
  if (negativeNumber.test(text)) return text
  return text.replace(/^(?='*[\t\n])/, "'").replace(formulaStart, "$1'")
}

function unguard(cell: string): string {
  return cell.replace(guardedStart, '$1').replace(/^'(?='*[\t\n])/, '')
}

/** For a key, or the name of a collection. */
export function toNameCell(name: string): string {
  return guard(keyNeedsQuoting.test(name) ? quote(name) : name)
}

/** `text` is the value when it is UTF-8. */
export function toExportCells(key: string, value: Buffer, text: string | undefined): string[] {
  const keyCell = toNameCell(key)
  if (text === undefined || controlInValue.test(text)) return [keyCell, '', guard(value.toString('base64'))]
  return [keyCell, guard(text), '']
}

export function fromExportCells(keyCell: string, valueCell: string, base64Cell: string): Row {
  if (valueCell !== '' && base64Cell !== '') throw badFile('The row has both a value and base64. Empty one of them.')
  const value = base64Cell === '' ? unguard(valueCell) : decodeBase64(unguard(base64Cell))
  return { key: fromNameCell(keyCell), value }
}

export function fromNameCell(guarded: string): string {
  const cell = unguard(guarded)
  if (!cell.startsWith('"')) return cell
  try {
    return JSON.parse(cell) as string
  } catch {
    throw badFile(
      'The key starts with a quote but is not a JSON string. To take cells as they are, pass --value value.',
    )
  }
}
