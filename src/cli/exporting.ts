import { exportEntries } from '../formats/export.js'
import { pagesOf } from '../node/paging.js'
import { withReader } from './access.js'
import { printable, write } from './output.js'
import { checkNoneDamaged } from './repair-commands.js'

export interface ExportFlags {
  readonly collection: string
  readonly prefix?: string
  readonly format: 'jsonl' | 'csv'
}

export async function exportAll(dir: string, { collection, prefix = '', format }: ExportFlags): Promise<void> {
  await withReader(dir, async (reader) => {
    reader.freeze()
    for await (const chunk of exportEntries(
      pagesOf((request) => reader.data.page(collection, request), { prefix }),
      format,
    ))
      await write(process.stdout.isTTY ? chunk.split(/\r?\n/).map(printable).join('\n') : chunk)
    checkNoneDamaged(reader, collection, prefix)
  })
}
