import { conflictToJson, valueToJson } from '../../api/forms/json-forms.js'
import { failure } from '../../model/errors.js'
import { checkKey } from '../../model/validation.js'
import { counted } from '../../model/wording.js'
import type { Found } from '../../node/public/backend.js'
import { conflictOfKey, pagesOf } from '../../node/public/paging.js'
import type { Conflict, ConflictVersion } from '../../node/public/types.js'
import { withExistingNode, withReader } from '../call/access.js'
import { keyFrom, targetFrom } from '../call/arguments.js'
import { awaitDelivery, type WaitFlags } from '../call/delivery.js'
import { noteElsewhere } from '../call/elsewhere.js'
import type { AcrossFlag, DataFlags, SelectionFlags } from '../call/options.js'
import { writeJsonArray } from '../print/json-array.js'
import { columns, paint, printable, report, toJson } from '../print/output.js'

export type ConflictsFlags = DataFlags & AcrossFlag & Pick<SelectionFlags, 'prefix'>

export interface ResolveFlags extends DataFlags, Omit<WaitFlags, 'collection'> {
  readonly keep?: number
  readonly value?: string
  readonly delete?: boolean
  readonly ifVersion?: string
}

const shownValueLength = 60

export function showConflicts(dir: string, given: string | undefined, flags: ConflictsFlags): Promise<void> {
  const [target, key] = [targetFrom(flags), given === undefined ? undefined : keyFrom(given, flags)]
  if (key !== undefined && typeof target !== 'string') {
    throw failure('INVALID_INPUT', 'A key goes with --collection. Across collections, narrow with --prefix.')
  }
  return withReader(dir, async (reader) => {
    const { data } = reader
    const pages =
      key === undefined
        ? pagesOf((request) => data.conflicts(target, request), { prefix: keyFrom(flags.prefix ?? '', flags) })
        : [[(await conflictOfKey(data, flags.collection, key)) ?? []].flat()]
    if (flags.json) await writeJsonArray(pages, conflictToJson)
    else for await (const page of pages) await report(false, page, () => page.flatMap(describeConflict))
    if (key === undefined) noteElsewhere(reader, target, 'conflicts')
  })
}

/** The write names the versions that were read, so one that arrives meanwhile is not erased. */
export async function resolve(dir: string, given: string, flags: ResolveFlags): Promise<void> {
  const [key, { collection }] = [keyFrom(given, flags), flags]
  checkKey(key)
  const { version, outcome } = await withExistingNode(dir, async (node) => {
    const conflict = await conflictOfKey(node.data, collection, key)
    if (conflict === undefined) {
      throw failure(
        'NOT_FOUND',
        `The key ${JSON.stringify(key)} is not in conflict in the collection ${JSON.stringify(collection)}.`,
      )
    }
    const { value, expiresAt } = chosen(conflict, flags)
    const ttlMs = expiresAt === undefined ? undefined : Math.max(1, expiresAt - Date.now())
    const [tag] = await node.data.write(collection, [
      { key, value, ttlMs, ifVersion: flags.ifVersion ?? conflict.version },
    ])
    await awaitDelivery(node, flags)
    return { version: tag, outcome: describeValue(value) }
  })
  await report(flags.json, { key, version }, () => `Settled ${toJson(key)}: ${outcome}`)
}

function chosen({ versions }: Conflict, flags: ResolveFlags): Pick<ConflictVersion, 'value' | 'expiresAt'> {
  if (flags.delete) return { value: null }
  if (flags.value !== undefined) return { value: Buffer.from(flags.value) }
  const version = versions.at((flags.keep ?? 1) - 1)
  if (version !== undefined) return version
  throw failure(
    'INVALID_INPUT',
    `The key has ${counted(versions.length, 'version')}. "peelsync conflicts" numbers them.`,
  )
}

function describeConflict({ collection, key, versions }: Found<Conflict>): string[] {
  const rows = versions.map((version, i) => [
    String(i + 1),
    i === 0 ? 'wins' : '',
    describeOrigin(version),
    describeValue(version.value),
  ])
  return [
    paint('bold', printable(key)) + (collection === undefined ? '' : ` in ${printable(collection)}`),
    ...columns(rows, '  '),
  ]
}

function describeOrigin({ writer, member, time }: ConflictVersion): string {
  const date = new Date(time)
  return writer === null
    ? 'baseline'
    : `${Number.isNaN(date.getTime()) ? time : date.toISOString()} by ${printable(member ?? writer)}`
}

function describeValue(value: Uint8Array | null): string {
  if (value === null) return '(deleted)'
  const text = valueToJson(value).value
  if (typeof text !== 'string') return `(${value.length} bytes, not text)`
  return text.length > shownValueLength ? `${toJson(text.slice(0, shownValueLength))}…` : toJson(text)
}
