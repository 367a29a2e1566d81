import prettyBytes from 'pretty-bytes'
import { valueToJson } from '../../api/forms/json-forms.js'
import { failure, hasCode } from '../../model/errors.js'
import { counted } from '../../model/wording.js'
import { pagesOf } from '../../node/public/paging.js'
import type { DroppedEntry } from '../../node/public/types.js'
import { withExistingNode, withReader } from '../call/access.js'
import { keyFrom } from '../call/arguments.js'
import type { DataFlags } from '../call/options.js'
import { writeJsonArray } from '../print/json-array.js'
import { columns, printable, report, toJson, write } from '../print/output.js'

export interface DroppedFlags extends DataFlags {
  readonly get?: string
  readonly restore?: string
  readonly clear?: boolean
}

const heading = ['Dropped', 'Kept until', 'Size', 'Collection', 'Key']

export async function dropped(dir: string, flags: DroppedFlags, listsAll: boolean): Promise<void> {
  if (flags.get !== undefined) return get(dir, keyFrom(flags.get, flags), flags)
  if (flags.restore !== undefined) return restore(dir, keyFrom(flags.restore, flags), flags)
  if (!flags.clear) return list(dir, listsAll ? undefined : flags.collection, flags.json)
  const cleared = await withExistingNode(dir, (node) => node.data.clearDropped())
  await report(flags.json, { cleared }, () => `Cleared ${counted(cleared, 'value')}.`)
}

async function get(dir: string, key: string, { collection, json }: DataFlags): Promise<void> {
  const value = await withReader(dir, ({ data }) => data.droppedValue(collection, key))
  await write(json ? `${toJson({ key, ...valueToJson(value) })}\n` : value)
  if (!json && process.stdout.isTTY) await write('\n')
}

async function restore(dir: string, key: string, { collection, json }: DataFlags): Promise<void> {
  const version = await withExistingNode(dir, (node) => node.data.restoreDropped(collection, key)).catch(
    (error: unknown) => {
      if (!hasCode(error, 'NOT_ALLOWED')) throw error
      throw failure(
        error.code,
        `${error.message} Read the value with "peelsync dropped --get", and put it on a writer.`,
      )
    },
  )
  await report(json, { key, version }, () => `Restored ${toJson(key)}, as a new write.`)
}

function list(dir: string, only: string | undefined, json: boolean | undefined): Promise<void> {
  return withReader(dir, async ({ data }) => {
    const pages = pagesOf(async (request) => {
      const { items, next } = await data.dropped(request)
      return { items: items.filter(({ collection }) => collection === (only ?? collection)), next }
    }, {})
    if (json) return writeJsonArray(pages, (entry) => entry)
    let isFirst = true
    for await (const page of pages) {
      if (page.length === 0) continue
      await report(false, page, () => columns([heading, ...page.map(rowOf)]).slice(isFirst ? 0 : 1))
      isFirst = false
    }
    if (isFirst) await write('Nothing is set aside.\n')
  })
}

function rowOf({ droppedAt, keptUntil, bytes, collection, key }: DroppedEntry): string[] {
  const [from, until] = [droppedAt, keptUntil].map((ms) =>
    ms === null ? 'no limit' : `${new Date(ms).toISOString().slice(0, 19)}Z`,
  )
  return [from, until, prettyBytes(bytes), printable(collection), printable(key)]
}
