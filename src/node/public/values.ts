import { asBuffer } from '../../model/bytes.js'
import { failure } from '../../model/errors.js'
import { checkText, checkValueSize } from '../../model/validation.js'
import type { RawChange, RawEntry } from './types.js'

/** Text is stored as UTF-8. */
export type Value = string | Uint8Array

export interface Entry extends RawEntry {
  /** Throws if the value is not UTF-8. */
  text(): string
  json<T = unknown>(): T
}

export interface Change extends RawChange {
  readonly deleted: boolean
  /** Null for a delete. Throws if the value is not UTF-8. */
  text(): string | null
  json<T = unknown>(): T | null
}

export type KeyChange = Omit<Change, 'value' | 'text' | 'json'>

const strictUtf8 = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })

/** Bytes are copied, since a write commits later than it is asked for and the caller may reuse its buffer. */
export function toBytes(value: Value): Uint8Array {
  if (typeof value !== 'string' && !(value instanceof Uint8Array)) {
    throw failure('INVALID_INPUT', 'A value must be a string or a Uint8Array. Use putJson for anything else.')
  }
  checkValueSize(value.length)
  if (typeof value === 'string') checkText('value', value)
  return Buffer.from(value)
}

export function jsonToText(value: unknown): string {
  let text: string | undefined
  try {
    text = JSON.stringify(value) as string | undefined
  } catch (error) {
    throw failure('INVALID_INPUT', 'The value has no JSON form: it is circular, or holds a BigInt.', error)
  }
  if (text === undefined) throw failure('INVALID_INPUT', `A value of type ${typeof value} has no JSON form.`)
  return text
}

export function toEntry({ key, value, ...rest }: RawEntry): Entry {
  return {
    key,
    value: asBuffer(value),
    ...rest,
    text: () => textOf(key, value),
    json: () => jsonOf(key, value),
  }
}

export function toChange({ key, value, ...rest }: RawChange): Change {
  const readers = { text: () => value && textOf(key, value), json: <T>() => value && jsonOf<T>(key, value) }
  return { key, value, deleted: value === null, ...rest, ...readers }
}

export function toKeyChange({ value, ...rest }: RawChange): KeyChange {
  return { ...rest, deleted: value === null }
}

function textOf(key: string, value: Uint8Array): string {
  try {
    return strictUtf8.decode(value)
  } catch (error) {
    throw failure('INVALID_INPUT', `The value of ${JSON.stringify(key)} is not UTF-8 text. Read it as bytes.`, error)
  }
}

export function jsonOf<T>(key: string, value: Uint8Array): T {
  const text = textOf(key, value)
  try {
    return JSON.parse(text) as T
  } catch (error) {
    throw failure('INVALID_INPUT', `The value of ${JSON.stringify(key)} is not JSON. Read it as text.`, error)
  }
}
