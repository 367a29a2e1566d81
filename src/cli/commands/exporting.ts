import { writeFile } from 'node:fs'
import { tmpdir } from 'node:os'
import { promisify } from 'node:util'
import { exportEntries } from '../../formats/export.js'
import { Overflow } from '../../formats/spool/overflow.js'
import { heldCollections } from '../../node/data/collection-totals.js'
import type { FolderReader } from '../../node/data/folder-reader.js'
import type { Target } from '../../node/public/backend.js'
import { pagesOf } from '../../node/public/paging.js'
import { checkSelection, checkTarget } from '../../node/public/selection.js'
import type { KeySelection } from '../../node/public/types.js'
import { freeBytes } from '../../store/sqlite/log-space.js'
import { withReader } from '../call/access.js'
import { selectionFrom, targetFrom } from '../call/arguments.js'
import { noteElsewhere } from '../call/elsewhere.js'
import type { AcrossFlag, SelectionFlags } from '../call/options.js'
import { printable, write } from '../print/output.js'
import { checkNoneDamaged } from './repair.js'

export interface ExportFlags extends SelectionFlags, AcrossFlag {
  readonly collection: string
  readonly format: 'jsonl' | 'csv'
}

/** The log cannot be emptied while an export holds its state, so it waits for its reader only until the log has grown. */
const maxLogGrowthBytes = 8 * 1024 * 1024

export async function exportAll(dir: string, flags: ExportFlags): Promise<void> {
  const [target, selection, { format }] = [targetFrom(flags), selectionFrom(flags), flags]
  checkTarget(target)
  checkSelection(selection)
  let output: Overflow | undefined
  try {
    await withReader(dir, async (reader) => {
      reader.freeze()
      const maxLogBytes = reader.logBytes + Math.min(maxLogGrowthBytes, freeBytes(dir) / 8)
      // Not the data folder: its disk is the one that needs the room.
      output = new Overflow({ send, mustHurry: () => reader.logBytes > maxLogBytes, spoolDir: tmpdir() })
      const pages = pagesOf((request) => reader.data.page(target, request), selection)
      const expiry = format === 'csv' && (await hasLifetimes(reader, target, selection))
      const columns = { collection: typeof target !== 'string', expiry }
      for await (const chunk of exportEntries(pages, format, columns)) await output.add(chunk)
      checkNoneDamaged(reader, target, selection)
      noteElsewhere(reader, target, 'keys')
    })
  } finally {
    // What was read before a fault is still given out.
    await output?.finish()
  }
}

/** Only a collection that holds a lifetime somewhere is read twice. */
async function hasLifetimes({ store, data }: FolderReader, target: Target, selection: KeySelection): Promise<boolean> {
  const names = store.read(() => {
    if (!store.history.isUsed) return []
    const all = typeof target === 'string' ? [store.collection(target)] : heldCollections(store, target.pattern)
    return all.filter(({ id }) => store.history.deadlines.anyIn(id)).map(({ name }) => name)
  })
  for (const name of names) {
    for await (const page of pagesOf((request) => data.page(name, request), selection)) {
      if (page.some(({ expiresAt }) => expiresAt !== undefined)) return true
    }
  }
  return false
}

function send(chunk: string): Promise<void> {
  if (!process.stdout.isTTY) return write(chunk)
  const text = chunk.split(/\r?\n/).map(printable).join('\n')
  // A write through `stdout` to a terminal that is on hold would stop the whole process.
  return process.platform === 'win32' ? write(text) : promisify(writeFile)(process.stdout.fd, text)
}
