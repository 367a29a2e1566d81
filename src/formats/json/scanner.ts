import { limits } from '../../model/limits.js'
import { checkText } from '../../model/validation.js'
import { excerpt } from '../rows/rows.js'

/** A field of an object. Its value is the text from `start` to `end`. */
export interface Member {
  name: string
  start: number
  end: number
}

/** Thrown at the end of the text. It may be the end of the window only, so it is cheap: made once, with no stack. */
export const outOfText = new Error('The text ends inside a JSON value.')

export class JsonSyntaxError extends Error {
  readonly offset: number

  constructor(offset: number, message: string) {
    super(message)
    this.offset = offset
  }
}

// oxlint-disable-next-line no-control-regex
const plainCharacters = /[^"\\\x00-\x1f]*/y
const escapeSequence = /\\(?:["\\/bfnrt]|u[0-9a-fA-F]{4})/y
const bareWord = /[\w.+-]*/y
const scalar = /^(?:-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false|null)$/

/**
 * Checks JSON and finds its parts without building it. JSON.parse would round numbers, reorder and merge fields, and
 * needs the whole file at once.
 */
export class JsonScanner {
  readonly text: string
  at = 0
  readonly #isWhole: boolean

  /** `isWhole` says that no more text follows, so a number at the very end is complete. */
  constructor(text: string, isWhole: boolean) {
    this.text = text
    this.#isWhole = isWhole
  }

  /** Skips white space and gives the next character, or '' at the end. */
  peek(): string {
    for (; this.at < this.text.length; this.at++) {
      const code = this.text.charCodeAt(this.at)
      if (code !== 0x20 && code !== 0x0a && code !== 0x0d && code !== 0x09) return this.text[this.at]
    }
    return ''
  }

  take(char: string): boolean {
    const found = this.peek() === char
    if (found) this.at++
    return found
  }

  expect(char: string, expected = `'${char}'`): void {
    if (!this.take(char)) throw this.unexpected(expected)
  }

  unexpected(expected: string): Error {
    if (this.at >= this.text.length) return outOfText
    const found = this.text.slice(this.at, this.at + 20).split(/[\r\n]/)[0]
    return new JsonSyntaxError(this.at, `expected ${expected} but found ${found ? excerpt(found) : 'a line break'}`)
  }

  /** Moves past an object, and adds its fields to `members` as it goes. */
  object(members?: Member[], depth = 0): void {
    this.expect('{', 'a row, which is an object in braces,')
    if (this.take('}')) return
    do {
      if (members === undefined) {
        this.#string()
        this.expect(':')
        this.value(depth + 1)
      } else {
        members.push(this.member())
      }
    } while (this.take(','))
    this.expect('}', "',' or '}'")
  }

  /** Moves past a field's name and its colon. */
  name(): string {
    this.peek()
    const start = this.at
    this.#string()
    const name = this.textOf(start, this.at)
    this.expect(':')
    return name
  }

  member(): Member {
    const name = this.name()
    this.peek()
    const start = this.at
    this.value(1)
    return { name, start, end: this.at }
  }

  value(depth: number): void {
    if (depth > limits.maxImportJsonDepth)
      throw new JsonSyntaxError(this.at, `it is nested more than ${limits.maxImportJsonDepth} deep`)
    const first = this.peek()
    if (first === '"') this.#string()
    else if (first === '{') this.object(undefined, depth)
    else if (first === '[') this.#array(depth)
    else this.#scalar()
  }

  /** What a checked value stores: a string's own text, or else its JSON. */
  textOf(start: number, end: number): string {
    if (this.text[start] !== '"') return this.compact(start, end)
    const inner = this.text.slice(start + 1, end - 1)
    if (!inner.includes('\\')) return inner
    const text = JSON.parse(this.text.slice(start, end)) as string
    checkText('text', text)
    return text
  }

  /** Checked JSON without white space and needless escapes, so that layout never changes what is stored. */
  compact(start: number, end: number): string {
    const source = this.text.slice(start, end)
    if (!/[\s\\]/.test(source)) return source
    const inner = new JsonScanner(source, true)
    let result = ''
    let copied = 0
    while (inner.at < source.length) {
      const from = inner.at
      if (source[from] === '"') {
        if (!inner.#string()) continue
        result += source.slice(copied, from) + JSON.stringify(inner.textOf(from, inner.at))
        copied = inner.at
      } else if (source[from] <= ' ') {
        inner.peek()
        result += source.slice(copied, from)
        copied = inner.at
      } else {
        inner.at++
      }
    }
    return result + source.slice(copied)
  }

  #array(depth: number): void {
    this.at++
    if (this.take(']')) return
    do this.value(depth + 1)
    while (this.take(','))
    this.expect(']', "',' or ']'")
  }

  /** Says whether the string holds an escape. */
  #string(): boolean {
    this.expect('"', 'a name in double quotes')
    for (let escaped = false; ; escaped = true) {
      if (this.text[this.at] !== '\\') this.#skip(plainCharacters)
      if (this.text[this.at] === '"') {
        this.at++
        return escaped
      }
      if (this.text[this.at] !== '\\') throw this.unexpected('a closing quote')
      if (this.#skip(escapeSequence)) continue
      if (!this.#isWhole && this.at + 6 > this.text.length) throw outOfText
      throw this.unexpected('an escape such as \\n or \\\\')
    }
  }

  #scalar(): void {
    const start = this.at
    this.#skip(bareWord)
    if (!this.#isWhole && this.at === this.text.length) throw outOfText
    if (scalar.test(this.text.slice(start, this.at))) return
    this.at = start
    throw this.unexpected('a value')
  }

  #skip(pattern: RegExp): boolean {
    pattern.lastIndex = this.at
    const matched = pattern.test(this.text)
    if (matched) this.at = pattern.lastIndex
    return matched
  }
}
