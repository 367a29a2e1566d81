import { failure } from './errors.js'
import { limits } from './limits.js'

export const defaultCollection = 'default'

function checkName(what: string, text: unknown, maxBytes: number): asserts text is string {
  if (typeof text !== 'string') throw failure('INVALID_INPUT', `A ${what} must be a string, not ${typeof text}.`)
  if (text === '') throw failure('INVALID_INPUT', `A ${what} cannot be empty.`)
  // A UTF-16 unit takes at most three bytes, so most names need no measuring.
  if (text.length * 3 > maxBytes && Buffer.byteLength(text) > maxBytes) {
    throw failure('LIMIT_EXCEEDED', `The ${what} is ${Buffer.byteLength(text)} bytes long; the limit is ${maxBytes}.`)
  }
  checkText(what, text)
}

/** UTF-8 has no form for half a surrogate pair, and encoders silently replace it. */
export function checkText(what: string, text: string): void {
  if (!text.isWellFormed()) {
    throw failure('INVALID_INPUT', `The ${what} holds a lone surrogate, which is not valid Unicode.`)
  }
}

export function checkKey(key: unknown): asserts key is string {
  checkName('key', key, limits.maxKeyBytes)
}

export function checkPrefix(prefix: unknown): asserts prefix is string {
  if (prefix !== '') checkName('prefix', prefix, limits.maxKeyBytes)
}

export function checkCollectionName(name: unknown): asserts name is string {
  checkName('collection name', name, limits.maxCollectionNameBytes)
}

export function checkValueSize(bytes: number): void {
  if (bytes > limits.maxValueBytes) {
    throw failure('LIMIT_EXCEEDED', `The value is larger than the limit of 16 MiB (${limits.maxValueBytes} bytes).`)
  }
}
