import { type ExtrasLayout, findExtras, withExtras } from '../rows/extras.js'
import { findKeyField, findValueField, foldName } from '../rows/fields.js'
import { badFile, checkedRow, decodeBase64, excerpt, type ReadOptions, type Row, wholeRowsNote } from '../rows/rows.js'
import { builtKeyReader, keyOf, type KeyReader } from './key-reader.js'
import { JsonScanner, type Member } from './scanner.js'

/** A line as export writes it, with nothing to unescape: the common case, read in one step. */
// oxlint-disable-next-line no-control-regex
const plainExportRow = /\{"key":"([^"\\\x00-\x1f]*)","value":"([^"\\\x00-\x1f]*)"\}/y

/** Where the key and the value are in rows with these field names. */
interface Layout {
  names: string[]
  /** -1 for a key that is built. */
  key: number
  /** The field that --value names, or the one that export would have written; else -1. */
  value: number
  isBase64: boolean
  extras: ExtrasLayout
}

/** Turns JSON objects into rows, and holds a file to one reading so that no row is stored in a surprising way. */
export class RowMapper {
  /** Whether the first row was stored whole. */
  storesWholeRows: boolean | undefined
  readonly #options: ReadOptions
  readonly #hasNoFlags: boolean
  #keyField: string | undefined
  #buildKey: KeyReader | undefined
  #layout: Layout | undefined

  constructor(options: ReadOptions) {
    this.#options = options
    this.#keyField = options.keyField
    this.#hasNoFlags = options.keyField === undefined && options.valueField === undefined
  }

  /** Reads the object at the scanner's position. */
  row(scanner: JsonScanner): Row {
    scanner.peek()
    const start = scanner.at
    if (this.#hasNoFlags && this.storesWholeRows === false && !this.#options.readsCollections) {
      plainExportRow.lastIndex = start
      const match = plainExportRow.exec(scanner.text)
      if (match !== null) {
        scanner.at = plainExportRow.lastIndex
        return checkedRow(match[1], match[2])
      }
    }

    const members: Member[] = []
    scanner.object(members)
    const layout = this.#layoutOf(members)
    const key = this.#buildKey?.(scanner, members) ?? keyOf(scanner, members[layout.key])
    const field = layout.value < 0 ? undefined : members[layout.value]
    const isWhole = field === undefined || (this.#hasNoFlags && scanner.text[field.start] !== '"')
    this.#holdToOneReading(isWhole)
    const text = isWhole ? scanner.compact(start, scanner.at) : scanner.textOf(field.start, field.end)
    const row = checkedRow(key, !isWhole && layout.isBase64 ? decodeBase64(text) : text)
    return withExtras(row, layout.extras, (at) => extraText(scanner, members[at]))
  }

  /** Reads the `"key": value` at the scanner's position. */
  property(scanner: JsonScanner): Row {
    if (this.#options.readsCollections)
      throw badFile('--collections needs rows, and this is an object of key to value.')
    const { name, start, end } = scanner.member()
    const { valueField } = this.#options
    if (valueField === undefined) return checkedRow(name, scanner.textOf(start, end))
    const inner = new JsonScanner(scanner.text.slice(start, end), true)
    const members: Member[] = []
    if (inner.peek() === '{') inner.object(members)
    const names = members.map((member) => member.name)
    const field = members[findValueField(names, valueField)]
    return checkedRow(name, inner.textOf(field.start, field.end))
  }

  #layoutOf(members: Member[]): Layout {
    const last = this.#layout
    if (last?.names.length === members.length && members.every(({ name }, at) => name === last.names[at])) return last

    const names = members.map((member) => member.name)
    if (last === undefined) this.#buildKey = builtKeyReader(names, this.#keyField)
    const key = this.#buildKey === undefined ? findKeyField(names, this.#keyField) : -1
    // The first row picks between "key" and "id"; a later row that lacks that field must not fall back on the other.
    this.#keyField ??= foldName(names[key])
    const extras = findExtras(names, this.#options)
    const layout = { names, key, value: -1, isBase64: false, extras }
    const others = [...names.keys()].filter((at) => ![key, extras.collection, extras.expiry].includes(at))
    if (this.#options.valueField !== undefined) {
      layout.value = findValueField(names, this.#options.valueField)
    } else if (this.#hasNoFlags && others.length === 1 && this.#keyField === 'key') {
      const other = foldName(names[others[0]])
      layout.isBase64 = other === 'base64'
      if (layout.isBase64 || other === 'value') layout.value = others[0]
    }
    return (this.#layout = layout)
  }

  #holdToOneReading(isWhole: boolean): void {
    if (this.storesWholeRows === undefined && isWhole) this.#options.notes.push(wholeRowsNote)
    this.storesWholeRows ??= isWhole
    if (this.storesWholeRows === isWhole) return
    throw badFile(
      `This row ${isWhole ? 'is not' : 'is'} just a "key" and a text "value", unlike the rows before it. ` +
        'Pass --value value to store that field, or --key key to store whole rows.',
    )
  }
}

function extraText(scanner: JsonScanner, { name, start, end }: Member): string {
  if (scanner.text[start] === '"') return scanner.textOf(start, end)
  if (scanner.text[start] === 'n') return ''
  throw badFile(`The field ${excerpt(name)} must be a string.`)
}
