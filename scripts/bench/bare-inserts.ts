import { randomBytes } from 'node:crypto'
import { Database } from '../../src/store/sqlite/database.js'
import { createSchema, openDatabase } from '../../src/store/sqlite/schema.js'

const rowsPerStatement = 100
const rowsPerCommit = 10_000

/** The yardstick for an import: multi-row statements into the store's own schema, with no parsing, hashing or merging. */
export function timeBareInserts(path: string, count: number): number {
  const empty = new Database(path)
  createSchema(empty, () => {})
  empty.close()
  const db = openDatabase(path, 'write')
  const sql = `INSERT INTO versions VALUES ${Array(rowsPerStatement).fill('(?, 1, ?, ?, ?)').join()}`
  let ms = 0
  for (let first = 0; first < count; first += rowsPerCommit) {
    const noise = randomBytes(rowsPerCommit * 134)
    const values = Array.from({ length: rowsPerCommit }, (_, i) => [
      first + i + 1,
      Buffer.from(`device/${String(first + i).padStart(9, '0')}`),
      noise.subarray(i * 134, i * 134 + 6),
      noise.subarray(i * 134 + 6, (i + 1) * 134),
    ]).flat()
    const startedMs = performance.now()
    db.transaction(() => {
      for (let at = 0; at < values.length; at += 4 * rowsPerStatement)
        db.run(sql, ...values.slice(at, at + 4 * rowsPerStatement))
    })
    ms += performance.now() - startedMs
  }
  db.close()
  return ms
}
