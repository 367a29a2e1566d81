// Finds rows in a store's file, so that a test can damage them as a disk would.
import { openDatabase } from '../../src/store/sqlite/schema.js'
import { readFileSync } from 'node:fs'

export interface Cell {
  readonly start: number
  readonly end: number
}

/** Where the rows of a table or the entries of an index lie in its leaves, in their order. The file must be closed. */
export function cellsOf(path: string, name: string): Cell[] {
  const db = openDatabase(path, 'read')
  const leaves = `SELECT pageno FROM dbstat('store') WHERE name = ? AND pagetype = 'leaf' ORDER BY path`
  const pages = db.json<number[]>(`SELECT json_group_array(pageno) FROM (${leaves})`, name)
  db.close()
  const file = readFileSync(path)
  const pageBytes = file.readUInt16BE(16)
  return pages.flatMap((page) => {
    const base = (page - 1) * pageBytes
    return Array.from({ length: file.readUInt16BE(base + 3) }, (_, i) => {
      const start = base + file.readUInt16BE(base + 8 + 2 * i)
      // These rows are short: one byte gives the length, and one more the number of a table's row.
      if (file[start] > 127) throw new Error(`A row of ${name} is too long for this reader`)
      return { start, end: start + 1 + Number(file[base] === 13) + file[start] }
    })
  })
}
