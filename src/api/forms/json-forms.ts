import { isUtf8 } from 'node:buffer'
import { asBuffer } from '../../model/bytes.js'
import type { Conflict, ConflictVersion, RawChange, RawEntry } from '../../node/public/types.js'

/** A value in JSON: text where it is UTF-8, else base64. A delete is a null value. */
export interface JsonValue {
  readonly value?: string | null | undefined
  readonly base64?: string | undefined
}

export type JsonEntry = Omit<RawEntry, 'value'> & JsonValue
export type JsonChange = Omit<RawChange, 'value'> & JsonValue & { readonly deleted: boolean }

export interface JsonConflict extends Omit<Conflict, 'versions'> {
  readonly versions: readonly (JsonValue & Omit<ConflictVersion, 'value'>)[]
}

/** Control characters take six bytes each in JSON, so a large value full of them is sent as base64 instead. */
const alwaysTextBelowBytes = 1024 * 1024

export function valueToJson(value: Uint8Array | null): JsonValue {
  if (value === null) return { value }
  const isText = isUtf8(value) && (value.length < alwaysTextBelowBytes || !isMostlyControls(value))
  return isText ? { value: asBuffer(value).toString() } : { base64: asBuffer(value).toString('base64') }
}

export function valueFromJson({ value, base64 }: JsonValue): Uint8Array | null {
  if (base64 !== undefined) return Buffer.from(base64, 'base64')
  return typeof value === 'string' ? Buffer.from(value) : null
}

export function entryToJson({ key, value, ...rest }: RawEntry): JsonEntry {
  return { key, ...valueToJson(value), ...rest }
}

export function changeToJson({ key, value, ...rest }: RawChange, keysOnly = false): JsonChange {
  return { key, ...(!keysOnly && valueToJson(value)), deleted: value === null, ...rest }
}

export function conflictToJson({ versions, ...conflict }: Conflict): JsonConflict {
  return { ...conflict, versions: versions.map(({ value, ...rest }) => ({ ...valueToJson(value), ...rest })) }
}

function isMostlyControls(bytes: Uint8Array): boolean {
  let controls = 0
  for (let i = 0; i < bytes.length; i++) if (bytes[i] < 9) controls++
  return controls > bytes.length / 16
}

/** Begins the comment that repeats an id which has no event, since parsers of event streams do not report those. */
export const placeComment = 'place '
