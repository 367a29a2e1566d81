import { writeFile } from 'node:fs'
import { tmpdir } from 'node:os'
import { promisify } from 'node:util'
import { exportEntries } from '../../formats/export.js'
import { Overflow } from '../../formats/spool/overflow.js'
import { pagesOf } from '../../node/public/paging.js'
import { freeBytes } from '../../store/sqlite/log-space.js'
import { withReader } from '../call/access.js'
import { printable, write } from '../print/output.js'
import { checkNoneDamaged } from './repair.js'

export interface ExportFlags {
  readonly collection: string
  readonly prefix?: string
  readonly format: 'jsonl' | 'csv'
}

/** The log cannot be emptied while an export holds its state, so it waits for its reader only until the log has grown. */
const maxLogGrowthBytes = 8 * 1024 * 1024

export async function exportAll(dir: string, { collection, prefix = '', format }: ExportFlags): Promise<void> {
  let output: Overflow | undefined
  try {
    await withReader(dir, async (reader) => {
      reader.freeze()
      const maxLogBytes = reader.logBytes + Math.min(maxLogGrowthBytes, freeBytes(dir) / 8)
      // Not the data folder: its disk is the one that needs the room.
      output = new Overflow({ send, mustHurry: () => reader.logBytes > maxLogBytes, spoolDir: tmpdir() })
      const pages = pagesOf((request) => reader.data.page(collection, request), { prefix })
      for await (const chunk of exportEntries(pages, format)) await output.add(chunk)
      checkNoneDamaged(reader, collection, prefix)
    })
  } finally {
    // What was read before a fault is still given out.
    await output?.finish()
  }
}

function send(chunk: string): Promise<void> {
  if (!process.stdout.isTTY) return write(chunk)
  const text = chunk.split(/\r?\n/).map(printable).join('\n')
  // A write through `stdout` to a terminal that is on hold would stop the whole process.
  return process.platform === 'win32' ? write(text) : promisify(writeFile)(process.stdout.fd, text)
}
