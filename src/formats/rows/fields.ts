import { keyFormOf } from './key-form.js'
import { badFile, excerpt } from './rows.js'

const maxNamesShown = 8

export function foldName(name: string): string {
  return name.trim().normalize().toLowerCase()
}

/** The names that may hold the key, best first. */
export function keyNames(keyField: string | undefined): string[] {
  return keyField === undefined ? ['key', 'id'] : [keyField]
}

export function namesKeyField(names: string[], keyField: string | undefined): boolean {
  const isThere = (wanted: string): boolean => hasField(names, wanted)
  return keyNames(keyField).some(isThere) || (keyFormOf(keyField)?.fields.every(isThere) ?? false)
}

export function hasField(names: string[], wanted: string): boolean {
  const folded = foldName(wanted)
  return names.some((name) => foldName(name) === folded)
}

export function listNames(names: string[]): string {
  if (names.length === 0) return 'none'
  return names.slice(0, maxNamesShown).map(excerpt).join(', ') + (names.length > maxNamesShown ? ', …' : '')
}

/** The exact spelling wins; otherwise case and padding do not matter. Gives -1 when there is no such field. */
export function findField(names: string[], wanted: string, flag: string): number {
  const folded = foldName(wanted)
  const alike = names.filter((name) => foldName(name) === folded)
  const exact = alike.filter((name) => name === wanted)
  const matches = exact.length > 0 ? exact : alike
  if (matches.length > 1) {
    throw badFile(
      `More than one field is called ${excerpt(wanted)}: ${listNames(matches)}. Rename one, or pick one with ${flag}.`,
    )
  }
  return matches.length === 0 ? -1 : names.indexOf(matches[0])
}

export function findKeyField(names: string[], keyField: string | undefined): number {
  for (const wanted of keyNames(keyField)) {
    const index = findField(names, wanted, '--key')
    if (index >= 0) return index
  }
  throw missingField(names, keyNames(keyField), '--key')
}

export function findValueField(names: string[], valueField: string): number {
  const index = findField(names, valueField, '--value')
  if (index < 0) throw missingField(names, [valueField], '--value')
  return index
}

function missingField(names: string[], wanted: string[], flag: string): Error {
  return badFile(
    `There is no field ${wanted.map(excerpt).join(' or ')}; the fields are ${listNames(names)}. Pick one with ${flag}.`,
  )
}
