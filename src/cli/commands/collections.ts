import prettyBytes from 'pretty-bytes'
import { pagesOf } from '../../node/public/paging.js'
import type { CollectionInfo } from '../../node/public/types.js'
import { withReader } from '../call/access.js'
import { columns, note, printable, report } from '../print/output.js'

const heading = ['Collection', 'Keys', 'Size', 'Conflicts', 'Tombstones', 'Undelivered']

export async function showCollections(
  dir: string,
  pattern: string | undefined,
  json: boolean | undefined,
): Promise<void> {
  const all: CollectionInfo[] = []
  await withReader(dir, async ({ data }) => {
    for await (const page of pagesOf(({ after }) => data.collections({ pattern, after }), {})) all.push(...page)
  })
  await report(json, all, () => (all.length === 0 ? [] : columns([heading, ...all.map(rowOf)])))
  if (!json && all.length === 0)
    note(`note: No collection${pattern === undefined ? '' : ' of that pattern'} holds records.`)
}

function rowOf({ name, keys, bytes, conflicts, tombstones, undelivered }: CollectionInfo): string[] {
  const [first, ...counts] = [keys, conflicts, tombstones, undelivered].map((count) => count.toLocaleString('en-US'))
  return [printable(name), first, prettyBytes(bytes), ...counts]
}
