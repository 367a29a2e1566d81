import type { Runtime } from '../../src/model/runtime.js'
import type { Version } from '../../src/model/version.js'
import type { SketchShelf } from '../../src/store/sketch/saved-sketches.js'
import { Database } from '../../src/store/sqlite/database.js'
import { Meta } from '../../src/store/sqlite/meta.js'
import { createSchema } from '../../src/store/sqlite/schema.js'
import { loadCollections } from '../../src/store/tables/catalog.js'
import { renewEpoch } from '../../src/store/tables/epoch.js'
import { allKeys, type KeyRange, Records } from '../../src/store/tables/records.js'

/** Emptied databases. libsql frees a closed one only when its statements are collected, so runs pass them on. */
const spare: Database[] = []

function tablesOf(db: Database): string[] {
  const names = db.json<string[]>(`SELECT json_group_array(name) FROM sqlite_schema WHERE type = 'table'`)
  return names.filter((name) => !name.startsWith('backup_'))
}

function emptyDatabase(): Database {
  const db = new Database(':memory:')
  createSchema(db, () => {})
  for (const table of tablesOf(db)) db.exec(`CREATE TABLE backup_${table} AS SELECT * FROM ${table}`)
  return db
}

class MemoryShelf implements SketchShelf {
  revivals = 0
  private readonly files = new Map<number, { words: Uint32Array[]; log: Buffer }>()

  has(id: number) {
    return this.files.has(id)
  }

  load(id: number) {
    const file = this.files.get(id)
    this.revivals++
    return file && { words: file.words.map((run) => run.slice()), log: file.log }
  }

  save(id: number, words: readonly Uint32Array[]) {
    this.files.set(id, { words: words.map((run) => run.slice()), log: Buffer.alloc(0) })
  }

  append(id: number, log: Uint8Array) {
    const file = this.files.get(id)!
    return (file.log = Buffer.concat([file.log, log])).length
  }

  discard(id: number) {
    this.files.delete(id)
  }

  /** As a power cut does. */
  loseEndsOfLogs() {
    for (const file of this.files.values()) file.log = file.log.subarray(0, file.log.length >> 1)
  }
}

/** A node's database, which outlives its processes, with room for one backup beside it. */
export class Disk {
  readonly db = spare.pop() ?? emptyDatabase()
  /** It is in no backup, so after a restore it is from another history. */
  readonly shelf = new MemoryShelf()
  restores = 0

  /** A restored file is another file. */
  get binding(): string {
    return `file ${this.restores}`
  }

  /** Rises with every row that is written or deleted. */
  get rowsChanged(): number {
    return this.db.aggregate<[number]>('SELECT total_changes()')[0]
  }

  backUp(): void {
    for (const table of tablesOf(this.db)) this.copy(table, `backup_${table}`)
  }

  restore(runtime: Runtime): void {
    for (const table of tablesOf(this.db)) this.copy(`backup_${table}`, table)
    renewEpoch(new Meta(this.db), runtime)
    this.restores++
  }

  /** Copies the backup over the file, which stays the same file to the store. With `swaps`, the backup gets the present. */
  rollBack(swaps: boolean): void {
    for (const table of tablesOf(this.db))
      if (swaps) this.db.exec(`CREATE TABLE backup_held_${table} AS SELECT * FROM ${table}`)
    for (const table of tablesOf(this.db)) this.copy(`backup_${table}`, table)
    for (const table of swaps ? tablesOf(this.db) : []) {
      this.db.exec(
        `DELETE FROM backup_${table}; INSERT INTO backup_${table} SELECT * FROM backup_held_${table}; DROP TABLE backup_held_${table}`,
      )
    }
  }

  /** Every version in the rows, whatever a running store believes. */
  *versions(): Generator<{ collection: string; version: Version }> {
    const records = new Records(this.db, () => {})
    const secret = Buffer.from(new Meta(this.db).require<string>('secret'), 'base64')
    for (const collection of loadCollections(this.db, secret).values()) {
      for (let range: KeyRange | undefined = allKeys; range !== undefined;) {
        const { groups, rest } = records.page(collection, range)
        for (const { version } of groups.flat()) yield { collection: collection.name, version }
        range = rest
      }
    }
  }

  discard(): void {
    for (const table of tablesOf(this.db)) this.db.run(`DELETE FROM ${table}`)
    spare.push(this.db)
  }

  private copy(from: string, to: string): void {
    this.db.run(`DELETE FROM ${to}`)
    this.db.run(`INSERT INTO ${to} SELECT * FROM ${from}`)
  }
}
