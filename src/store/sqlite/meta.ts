import { sha256, toHex } from '../../model/hash.js'
import { damagedDatabase } from './database-errors.js'
import type { Database } from './database.js'

const checkLength = 8
const checkOf = (name: string, json: string): string => toHex(sha256(`${name}=${json}`)).slice(0, checkLength)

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
    if (text === undefined) return undefined
    const value = openEntry(name, text)
    if (value === undefined) throw damagedDatabase(this.db.path, `its "${name}" entry fails its checksum`)
    return value as T
  }

  require<T>(name: string): T {
    const value = this.get<T>(name)
    if (value === undefined) throw damagedDatabase(this.db.path, `its "${name}" entry is missing`)
    return value
  }

  set(name: string, value: unknown): void {
    const json = JSON.stringify(value)
    this.db.run('INSERT OR REPLACE INTO meta VALUES (?, ?)', name, checkOf(name, json) + json)
  }

  delete(name: string): void {
    this.db.run('DELETE FROM meta WHERE name = ?', name)
  }
}
