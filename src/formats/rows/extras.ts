// The fields beside a row's key and value: its collection, and the end of its lifetime.
import { limits } from '../../model/limits.js'
import { checkCollectionName } from '../../model/validation.js'
import { findField, foldName, listNames } from './fields.js'
import { badFile, excerpt, type ReadOptions, type Row } from './rows.js'

export const collectionField = 'collection'
/** A plain "expiresAt" is common in users' own rows, which are stored whole and must not begin to expire. */
export const expiryField = 'peelsync:expiresAt'

const collectionsNote = 'the rows have a field "collection" (--collections \'*\' imports each into its own)'
/** Also as databases and `date` write it: with a space for the "T", and an offset of "+0100" or "+01". */
const isoTime = /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(?:Z|UTC|([+-]\d\d)(?::?(\d\d))?)$/i

/** Where they are among a row's fields, or -1. */
export interface ExtrasLayout {
  readonly collection: number
  readonly expiry: number
}

export function findExtras(names: string[], { readsCollections, notes }: ReadOptions): ExtrasLayout {
  const folded = names.map(foldName)
  const expiry = folded.indexOf(foldName(expiryField))
  if (!readsCollections) {
    const isExport = folded.every((name, at) => at === expiry || /^(collection|key|value|base64)$/.test(name))
    if (isExport && folded.includes(collectionField) && !notes.includes(collectionsNote)) notes.push(collectionsNote)
    return { collection: -1, expiry }
  }
  const collection = findField(names, collectionField, 'its exact spelling')
  if (collection >= 0) return { collection, expiry }
  throw badFile(`--collections needs a field "collection" in each row; the fields are ${listNames(names)}.`)
}

/** `textAt` gives a field's text. That of an expiry may be empty. */
export function withExtras(row: Row, { collection, expiry }: ExtrasLayout, textAt: (at: number) => string): Row {
  if (collection >= 0) checkCollectionName((row.collection = textAt(collection)))
  const time = expiry < 0 ? '' : textAt(expiry).trim()
  if (time !== '') row.expiresAt = expiryFrom(time)
  return row
}

/** Not a number, which a spreadsheet would round. */
export function expiryToText(expiresAt: number): string {
  return new Date(expiresAt).toISOString()
}

/** A time without a zone could be hours off, and end a value early. */
function expiryFrom(text: string): number {
  const [, day, time, hours = '+00', minutes = '00'] = isoTime.exec(text) ?? []
  // `Date.parse` takes 30 February for a day in March.
  const isDay = day !== undefined && new Date(day).getUTCDate() === Number(day.slice(-2))
  const ms = isDay ? Date.parse(`${day}T${time}${hours}:${minutes}`) : NaN
  if (Number.isNaN(ms)) {
    throw badFile(`"${expiryField}" must be a time such as 2030-01-31T12:00:00Z, and not ${excerpt(text)}.`)
  }
  if (ms - Date.now() > limits.maxLifetimeMs) throw badFile(`"${expiryField}" is more than 100 years away.`)
  // Zero stands for none in the spool.
  return Math.max(ms, 1)
}
