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

type Label = Omit<DroppedValue, 'id' | 'bytes'>

/** What a row costs beside its key and value. */
const rowBytes = 64
/** Of the times it covers only how far apart they are, which a clock that is set back leaves as it is. */
function checksumOf({ collection, key, bornMs, untilMs }: Label, value: Uint8Array): Buffer {
  const label = JSON.stringify([collection, key, untilMs === null ? null : untilMs - bornMs])
  return Buffer.from(sha256(sha256(label) + sha256(value)).slice(0, 8), 'latin1')
}

/** Values that were removed on a peer's word: the second line of defence, should that word have been wrong. */
export class Dropped {
  private readonly db: Database

  constructor(db: Database) {
    this.db = db
  }

  add(label: Label, value: Uint8Array): void {
    const { collection, key, bornMs, untilMs } = label
    const sql = 'INSERT INTO dropped VALUES (NULL, ?, ?, ?, ?, ?, CAST(? AS BLOB))'
    this.db.run(sql, collection, Buffer.from(key), bornMs, untilMs, checksumOf(label, value), value)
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
    const sql = 'SELECT max(seq) FROM dropped WHERE collection = ? AND key = ?'
    const [id] = this.db.aggregate<[number | null]>(sql, collection, Buffer.from(key))
    return id === null ? undefined : { id, value: this.intact(id)?.value }
  }

  ids(): number[] {
    return this.db.json<number[]>('SELECT json_group_array(seq) FROM dropped')
  }

  /** Undefined if it is damaged, or gone. */
  intact(id: number): (Label & { value: Uint8Array }) | undefined {
    const sql = `SELECT CAST(collection AS INTEGER), CAST(born AS INTEGER), CAST(until AS INTEGER), CAST(key AS BLOB),
      CAST(checksum AS BLOB), CAST(value AS BLOB) FROM dropped WHERE seq = ? AND typeof(key) = 'blob'`
    const found = this.db.row<[number, number, number | null, ...(Buffer | null)[]]>(sql, id)
    if (found === undefined) return undefined
    const [collection, bornMs, untilMs, ...blobs] = found
    const [key, checksum, value] = blobs.map((blob) => blob ?? Buffer.alloc(0))
    const label = { collection, key: key.toString(), bornMs, untilMs }
    return checksumOf(label, value).equals(checksum) ? { ...label, value } : undefined
  }

  remove(id: number): void {
    this.db.run('DELETE FROM dropped WHERE seq = ?', id)
  }

  clear(): void {
    this.db.run('DELETE FROM dropped')
  }

  firstEndMs(): number | undefined {
    return (
      this.db.aggregate<[number | null]>(`SELECT min(until) FROM dropped WHERE typeof(until) = 'integer'`)[0] ??
      undefined
    )
  }

  removeEnded(nowMs: number): void {
    this.db.run('DELETE FROM dropped WHERE until <= ?', nowMs)
  }
}
