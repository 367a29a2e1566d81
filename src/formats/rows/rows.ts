import { failure, PeelsyncError } from '../../model/errors.js'
import { limits } from '../../model/limits.js'
import { checkKey, checkValueSize } from '../../model/validation.js'
import { quote } from './escapes.js'

/** What only some rows have. */
export interface Extras {
  /** Only across collections. */
  collection?: string
  /** In milliseconds since 1970. */
  expiresAt?: number
}

export interface Entry extends Extras {
  key: string
  value: Uint8Array
}

/** A checked row of the input. Text stays text until the sorter encodes it in place. */
export interface Row extends Extras {
  key: string
  value: string | Uint8Array
}

export interface ReadOptions {
  keyField?: string
  valueField?: string
  rowsPath?: string
  delimiter?: string
  headerLine?: number
  /** Each row names its collection. */
  readsCollections?: boolean
  /** Readers add what they assumed or skipped, for the user to see. */
  notes: string[]
}

export const wholeRowsNote = 'stored each whole row as JSON (--value FIELD stores one field)'

export function badFile(message: string): PeelsyncError {
  return failure('INVALID_FILE', message)
}

export function rowTooLong(): PeelsyncError {
  return failure(
    'LIMIT_EXCEEDED',
    'The row does not end within 32 MiB, and a value can hold 16 MiB. Look for a quote that is never closed.',
  )
}

/** Checks of a row know nothing of lines; the reader that called them adds the place. */
export function atLine(line: number, error: unknown): unknown {
  if (!(error instanceof PeelsyncError)) return error
  return failure(error.code === 'LIMIT_EXCEEDED' ? error.code : 'INVALID_FILE', `Line ${line}: ${error.message}`)
}

export function checkedRow(key: string, value: string | Uint8Array): Row {
  if (key === '') throw badFile('The key is empty. Fill it in, remove the row, or pick another field with --key.')
  checkKey(key)
  // A UTF-16 unit takes at most three bytes, so most values need no measuring.
  if (value.length * 3 > limits.maxValueBytes) checkValueSize(Buffer.byteLength(value))
  return { key, value }
}

export function decodeBase64(text: string): Uint8Array {
  const bytes = Buffer.from(text, 'base64')
  // Node skips what it cannot decode, so only encoding again shows that nothing was lost.
  if (bytes.toString('base64') !== text.padEnd(Math.ceil(text.length / 4) * 4, '=')) {
    throw badFile('The "base64" field is not valid base64. To store it as text, pass --value base64.')
  }
  return bytes
}

export function countOf(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`
}

/** Text from the file as a message may show it: short, and harmless on a terminal. */
export function excerpt(text: string): string {
  return quote(text.length > 40 ? `${text.slice(0, 40)}…` : text)
}
