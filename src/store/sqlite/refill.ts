import type { Database, Parameter } from './database.js'

/**
 * Within a transaction: leaves a table with only the rows that a query gives. A row whose key is damaged lies out of
 * order, where no DELETE would find it, so the table and its indexes are emptied whole.
 */
export function refill(db: Database, table: string, query: string, ...parameters: Parameter[]): void {
  db.exec(`CREATE TEMP TABLE kept AS SELECT * FROM ${table} LIMIT 0`)
  db.run(`INSERT INTO kept ${query}`, ...parameters)
  db.exec(`DELETE FROM ${table}; INSERT OR IGNORE INTO ${table} SELECT * FROM kept; DROP TABLE kept`)
}
