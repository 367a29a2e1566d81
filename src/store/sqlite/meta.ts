import { sha256, toHex } from '../../model/hash.js'
import { damagedDatabase } from './database-errors.js'
import type { Database } from './database.js'

const checkLength = 8
const checkOf = (name: string, json: string): string => toHex(sha256(`${name}=${json}`)).slice(0, checkLength)

export function sealEntry(name: string, value: unknown): string {
  const json = JSON.stringify(value)
  return checkOf(name, json) + json
}

/** The value of a stored entry, unless it fails its checksum. */
export function openEntry(name: string, text: string): unknown {
  const json = text.slice(checkLength)
  return text.startsWith(checkOf(name, json)) ? JSON.parse(json) : undefined
}

/** Small named facts about the node, as JSON behind a checksum: a flipped bit in a secret must not pass for a secret. */
export class Meta {
  private readonly db: Database

  constructor(db: Database) {
    this.db = db
  }

  get<T>(name: string): T | undefined {
    const text = this.db.row<[Buffer]>('SELECT CAST(value AS BLOB) FROM meta WHERE name = ?', name)?.[0].toString()
    return text === undefined ? undefined : this.opened(name, text)
  }

  /** The entries whose names start with `prefix`, by the rest of their name. */
  below<T>(prefix: `${string}/`): Map<string, T> {
    const sql = 'SELECT json_group_array(json_array(hex(name), hex(value))) FROM meta WHERE name >= ? AND name < ?'
    const rows = this.db.json<[string, string][]>(sql, prefix, `${prefix.slice(0, -1)}0`)
    const entries = rows.map((row) => row.map((hex) => Buffer.from(hex, 'hex').toString()))
    return new Map(entries.map(([name, text]) => [name.slice(prefix.length), this.opened<T>(name, text)]))
  }

  require<T>(name: string): T {
    const value = this.get<T>(name)
    if (value === undefined) throw damagedDatabase(this.db.path, `its "${name}" entry is missing`)
    return value
  }

  set(name: string, value: unknown): void {
    this.db.run('INSERT OR REPLACE INTO meta VALUES (?, ?)', name, sealEntry(name, value))
  }

  delete(name: string): void {
    this.db.run('DELETE FROM meta WHERE name = ?', name)
  }

  private opened<T>(name: string, text: string): T {
    const value = openEntry(name, text)
    if (value === undefined) throw damagedDatabase(this.db.path, `its "${name}" entry fails its checksum`)
    return value as T
  }
}
