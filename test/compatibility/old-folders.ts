import { cpSync } from 'node:fs'
import { join } from 'node:path'
import { formatOf, openDatabase } from '../../src/store/sqlite/schema.js'
import { scratch } from '../support/processes.js'
import { Daemon } from './daemons.js'

export const oldRecords = Object.fromEntries(Array.from({ length: 200 }, (_, i) => [`key/${i}`, `value ${i}`]))

/** A folder that the first release has made and filled. */
export async function oldFolder() {
  const node = new Daemon('first')
  await node.import(oldRecords)
  return node
}

export function copyOf({ dir }: Daemon) {
  const copy = join(scratch(), 'copy')
  cpSync(dir, copy, { recursive: true })
  return copy
}

export function formatIn(dir: string) {
  const db = openDatabase(join(dir, 'store.db'), 'read')
  try {
    return formatOf(db)
  } finally {
    db.close()
  }
}
