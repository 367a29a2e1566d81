import { findField, findKeyField, foldName, hasField } from '../rows/fields.js'
import { keyFormOf } from '../rows/key-form.js'
import { badFile, excerpt } from '../rows/rows.js'
import { JsonScanner, type Member } from './scanner.js'

export type KeyReader = (scanner: JsonScanner, members: Member[]) => string

/** For a `--key` that names several fields, or one inside another. Undefined if it is the name of a field of this row. */
export function builtKeyReader(names: string[], keyField: string | undefined): KeyReader | undefined {
  if (keyField === undefined || hasField(names, keyField)) return undefined
  const form = keyFormOf(keyField)
  if (form !== undefined)
    return (scanner, members) => form.join(form.fields.map((one) => textAt(scanner, members, one)))
  return keyField.includes('.') ? (scanner, members) => textAt(scanner, members, keyField) : undefined
}

/** Whether a row with these fields could hold the key. */
export function mayHoldKey(names: string[], keyField: string): boolean {
  const isThere = (path: string): boolean => hasField(names, path) || outerField(names, path) !== undefined
  return hasField(names, keyField) || (keyFormOf(keyField)?.fields ?? [keyField]).every(isThere)
}

export function keyOf(scanner: JsonScanner, { name, start, end }: Member): string {
  if (!/["\d-]/.test(scanner.text[start])) {
    throw badFile(`The key field ${excerpt(name)} must be a string or a number. Mend it, or pick another with --key.`)
  }
  return scanner.textOf(start, end)
}

/** The field of that name, or else the one that the dots lead to. */
function textAt(scanner: JsonScanner, members: Member[], path: string): string {
  const names = members.map(({ name }) => name)
  const outer = hasField(names, path) ? undefined : outerField(names, path)
  if (outer === undefined) return keyOf(scanner, members[findKeyField(names, path)])
  const { start, end } = members[findField(names, outer, '--key')]
  const inner = new JsonScanner(scanner.text.slice(start, end), true)
  const innerMembers: Member[] = []
  if (inner.peek() === '{') inner.object(innerMembers)
  return textAt(inner, innerMembers, path.slice(outer.length + 1))
}

function outerField(names: string[], path: string): string | undefined {
  const [outer] = path.split('.')
  return outer !== path && names.some((name) => foldName(name) === foldName(outer)) ? outer : undefined
}
