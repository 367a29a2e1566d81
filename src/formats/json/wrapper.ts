import { limits } from '../../model/limits.js'
import { foldName, listNames, namesKeyField } from '../rows/fields.js'
import { badFile, excerpt, type Row } from '../rows/rows.js'
import { mayHoldKey } from './key-reader.js'
import type { RowMapper } from './row-mapper.js'
import type { JsonScanner, Member } from './scanner.js'

/** The path that `--rows` gave, or else the `--key` to know the rows by. */
export type RowsSign = { readonly path: string } | { readonly keyField: string; readonly mayBeRow: boolean }

/** An object or array that the walk is inside of. */
interface Level {
  readonly closing: '}' | ']'
  /** Undefined where no rows are looked for. */
  readonly path: string | undefined
  holdsRows: boolean
  items: number
  next: 'first' | 'item' | 'separator'
}

/** One more than a message shows. */
const maxPathsKept = 9
const maxPathChars = 4096

/** Walks a JSON document a token at a time, so that neither its rows nor what surrounds them need fit in memory. */
export class Wrapper {
  readonly #sign: RowsSign
  readonly #wanted: string | undefined
  readonly #mapper: RowMapper
  readonly #levels: Level[] = []
  #documents = 0
  /** The path of this document's rows. */
  #found: string | undefined
  readonly #otherArrays: string[] = []
  readonly #emptyArrays: string[] = []
  #otherFields: string[] | undefined

  constructor(sign: RowsSign, mapper: RowMapper) {
    this.#sign = sign
    this.#mapper = mapper
    // As jq and JSONPath write it, too.
    if ('path' in sign)
      this.#wanted = foldPath(sign.path.replaceAll(/\[(\d+)\]/g, '.$1').replaceAll(/^\$?\.|\[\*?\]$/g, ''))
  }

  /** The path that the rows were found at. */
  get path(): string | undefined {
    return this.#found
  }

  /** A `Step` of the reader: it changes nothing before it has all the text that it needs. */
  step(scanner: JsonScanner, rows: Row[]): boolean {
    const level = this.#levels.at(-1)
    if (level === undefined) return this.#begin(scanner)
    if (level.next !== 'item' && scanner.take(level.closing)) {
      this.#leave(level)
    } else if (level.next === 'separator') {
      scanner.expect(',', `',' or '${level.closing}'`)
      level.next = 'item'
    } else {
      if (level.next === 'first' && level.closing === ']' && !level.holdsRows) this.#judge(level, scanner)
      if (level.holdsRows) rows.push(this.#mapper.row(scanner))
      else this.#pass(level, scanner)
      level.items++
      level.next = 'separator'
    }
    return true
  }

  #begin(scanner: JsonScanner): boolean {
    const first = scanner.peek()
    if (first === '') return false
    if (first === '\ufeff') {
      scanner.at++
      return true
    }
    if (this.#documents > 0 && this.#wanted === undefined) {
      throw badFile(
        'More text follows the JSON object. Pass --rows PATH for several wrappers, or --format jsonl for rows.',
      )
    }
    if (first !== '{' && first !== '[') throw scanner.unexpected('an object that holds the rows')
    this.#documents++
    this.#found = undefined
    this.#enter(scanner, '')
    return true
  }

  #pass(level: Level, scanner: JsonScanner): void {
    const isObject = level.closing === '}'
    const name = isObject ? scanner.name() : String(level.items)
    const first = scanner.peek()
    if (first === '{' || first === '[') {
      const path = level.path === '' ? name : `${level.path}.${name}`
      const isSought = level.path !== undefined && (isObject || this.#wanted?.startsWith(foldPath(path)))
      return this.#enter(scanner, isSought && path.length < maxPathChars ? path : undefined)
    }
    scanner.value(0)
    const sign = this.#sign
    // A shorter object with the key in it would have been read as a row.
    if ('keyField' in sign && sign.mayBeRow && this.#levels.length === 1 && namesKeyField([name], sign.keyField)) {
      throw badFile('The object could be one row, or a wrapper of rows. Pass --format jsonl, or --rows PATH.')
    }
  }

  #enter(scanner: JsonScanner, path: string | undefined): void {
    const maxDepth = limits.maxImportJsonDepth
    if (this.#levels.length > maxDepth) throw badFile(`The JSON is nested more than ${maxDepth} deep.`)
    const closing = scanner.text[scanner.at++] === '{' ? '}' : ']'
    const level: Level = { closing, path, holdsRows: false, items: 0, next: 'first' }
    if (closing === ']' && path !== undefined && foldPath(path) === this.#wanted) this.#choose(level, path)
    this.#levels.push(level)
  }

  /** Looks at an array's first item, and leaves it to be read. */
  #judge(level: Level, scanner: JsonScanner): void {
    if (level.path === undefined || scanner.peek() !== '{') return
    if ('keyField' in this.#sign) {
      const start = scanner.at
      const members: Member[] = []
      scanner.object(members)
      scanner.at = start
      const names = members.map(({ name }) => name)
      if (mayHoldKey(names, this.#sign.keyField)) return this.#choose(level, level.path)
      this.#otherFields ??= names
    }
    keep(this.#otherArrays, level.path)
  }

  #choose(level: Level, path: string): void {
    if (this.#found !== undefined) {
      const wayOut = this.#wanted === undefined ? 'Pick one with --rows.' : 'Rename one.'
      throw badFile(`Both ${excerpt(this.#found)} and ${excerpt(path)} are arrays of rows. ${wayOut}`)
    }
    this.#found = path
    level.holdsRows = true
  }

  #leave({ closing, items, path }: Level): void {
    this.#levels.pop()
    if (closing === ']' && items === 0 && path !== undefined) keep(this.#emptyArrays, path)
    if (this.#levels.length > 0 || this.#found !== undefined) return
    // An answer with no results is no error, and there is nothing in it to misread.
    const isEmpty = this.#wanted === undefined && this.#otherArrays.length === 0 && this.#emptyArrays.length === 1
    if (!isEmpty) throw this.#noRows()
    this.#found = this.#emptyArrays[0]
  }

  #noRows(): Error {
    const sign = this.#sign
    if ('path' in sign) {
      const others = listNames([...this.#otherArrays, ...this.#emptyArrays].map((path) => path || '.'))
      return badFile(`There is no array at ${excerpt(sign.path)}. The arrays that could hold rows are: ${others}.`)
    }
    if (this.#otherFields !== undefined) {
      const seen = `those in ${excerpt(this.#otherArrays[0])} have ${listNames(this.#otherFields)}`
      return badFile(`No rows in the file have the key ${excerpt(sign.keyField)}; ${seen}. Pick a field with --key.`)
    }
    return badFile(
      `The file is one JSON object, with no array of rows that have the key ${excerpt(sign.keyField)}. ` +
        'If its names are the keys, leave --key out. If it is one row, pass --format jsonl.',
    )
  }
}

function foldPath(path: string): string {
  return path.split('.').map(foldName).join('.')
}

function keep(paths: string[], path: string): void {
  if (paths.length < maxPathsKept && !paths.includes(path)) paths.push(path)
}
