import { isUtf8 } from 'node:buffer'
import { appendFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { asBuffer } from '../../model/bytes.js'
import type { Synced } from '../../network/on-demand/sync-links.js'
import type { RowNumber } from '../../store/tables/places.js'
import type { Stored } from '../../store/tables/version-table.js'
import type { Folder } from '../folder/folder.js'
import type { SetAside } from '../public/types.js'
import { createPrivateFile, moveIntoPlace, onDisk } from '../system/files.js'
import { systemRuntime } from '../system/system-runtime.js'

/** By collection: the rows of this reader that every writer which shares the collection was found to lack. */
export function rowsNoWriterHas(synced: readonly Synced[]): Map<string, RowNumber[]> {
  const names = new Set(synced.flatMap(({ ahead }) => [...ahead.keys()]))
  const lacked = new Map<string, RowNumber[]>()
  for (const name of names) {
    const writers = synced.filter(({ link }) => link.sync.terms.takes.covers(name))
    const [first = [], ...rest] = writers.map(({ ahead }) => new Set(ahead.get(name)?.rows))
    const rows = [...first].filter((row) => rest.every((others) => others.has(row)))
    if (rows.length > 0) lacked.set(name, rows)
  }
  return lacked
}

/** Moves rows out of the store, into a file that `import` reads. The file is on disk before any row goes. */
export async function setRowsAside({ dir, store }: Folder, collection: string, rows: RowNumber[]): Promise<SetAside> {
  const stamp = new Date().toISOString().replaceAll(/\D/g, '')
  const file = join(dir, `set-aside-${stamp}-${store.collection(collection).id}-${store.lastRow}.jsonl`)
  const draft = `${file}.partial`
  const records = await store.discard(collection, rows, async (pages) => {
    try {
      onDisk(`write ${file}`, () => createPrivateFile(draft))
      for (const page of pages) {
        onDisk(`write ${file}`, () => appendFileSync(draft, page.map(lineOf).join('')))
        await systemRuntime.breathe()
      }
      onDisk(`write ${file}`, () => moveIntoPlace(draft, file))
    } finally {
      rmSync(draft, { force: true })
    }
  })
  return { collection, records, file }
}

/** A delete has no value to keep. */
function lineOf({ version: { key, value } }: Stored): string {
  if (value === null) return ''
  const form = isUtf8(value) ? { value: asBuffer(value).toString() } : { base64: asBuffer(value).toString('base64') }
  return `${JSON.stringify({ key, ...form })}\n`
}
