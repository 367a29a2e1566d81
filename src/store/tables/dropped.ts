import { sha256 } from '../../model/hash.js'
import { limits } from '../../model/limits.js'
import type { Database } from '../sqlite/database.js'

export interface DroppedValue {
  readonly id: number
  readonly collection: number
  readonly key: string
  readonly bytes: number
  /** On the steady clock. */
  readonly bornMs: number
  /** Null has no limit. */
  readonly untilMs: number | null
}

/** What a row costs beside its key and value. */
const rowBytes = 64
const checksumOf = (key: Uint8Array, value: Uint8Array): Buffer =>
  Buffer.from(sha256(sha256(key) + sha256(value)).slice(0, 8), 'latin1')

/** Values that were removed on a peer's word: the second line of defence, should that word have been wrong. */
export class Dropped {
  private readonly db: Database

  constructor(db: Database) {
    this.db = db
  }

  add({ collection, key, bornMs, untilMs }: Omit<DroppedValue, 'id' | 'bytes'>, value: Uint8Array): void {
    const keyBytes = Buffer.from(key)
    const sql = 'INSERT INTO dropped VALUES (NULL, ?, ?, ?, ?, ?, CAST(? AS BLOB))'
    this.db.run(sql, collection, keyBytes, bornMs, untilMs, checksumOf(keyBytes, value), value)
  }

  /** The oldest make room. Those without a time limit stay: they take no more than they took before. */
  trim(): void {
    this.db.run(
      `DELETE FROM dropped WHERE until IS NOT NULL AND seq <= (SELECT max(seq) FROM (
         SELECT seq, sum(length(key) + length(value) + ${rowBytes}) OVER (ORDER BY seq DESC) AS bytes
         FROM dropped WHERE until IS NOT NULL) WHERE bytes > ?)`,
      limits.maxDroppedBytes,
    )
  }

  /** In the order of their dropping. */
  after(id: number, most: number): DroppedValue[] {
    const sql = `SELECT json_group_array(json_array(seq, collection, hex(key), bytes, born, until)) FROM (
      SELECT seq, collection, key, length(value) AS bytes, born, until FROM dropped WHERE seq > ? ORDER BY seq LIMIT ?)`
    return this.db
      .json<[number, number, string, number, number, number | null][]>(sql, id, most)
      .map(([at, collection, key, bytes, bornMs, untilMs]) => ({
        id: at,
        collection,
        key: Buffer.from(key, 'hex').toString(),
        bytes,
        bornMs,
        untilMs,
      }))
  }

  countUnlimited(): number {
    return this.db.aggregate<[number]>('SELECT count(*) FROM dropped WHERE until IS NULL')[0]
  }

  /** The key's latest. Its value is undefined if it is damaged. */
  latestOf(collection: number, key: string): { id: number; value: Uint8Array | undefined } | undefined {
    const keyBytes = Buffer.from(key)
    const sql = `SELECT seq, CAST(checksum AS BLOB), CAST(value AS BLOB) FROM dropped WHERE collection = ? AND key = ?
      ORDER BY seq DESC LIMIT 1`
    const found = this.db.row<[number, Buffer, Buffer | null]>(sql, collection, keyBytes)
    if (found === undefined) return undefined
    const value = found[2] ?? Buffer.alloc(0)
    return { id: found[0], value: checksumOf(keyBytes, value).equals(found[1]) ? value : undefined }
  }

  remove(id: number): void {
    this.db.run('DELETE FROM dropped WHERE seq = ?', id)
  }

  clear(): void {
    this.db.run('DELETE FROM dropped')
  }

  firstEndMs(): number | undefined {
    return this.db.aggregate<[number | null]>('SELECT min(until) FROM dropped')[0] ?? undefined
  }

  removeEnded(nowMs: number): void {
    this.db.run('DELETE FROM dropped WHERE until <= ?', nowMs)
  }
}
