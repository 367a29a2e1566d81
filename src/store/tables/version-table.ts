import { ByteReader, ByteWriter } from '../../model/bytes.js'
import { hasCode, StorageError } from '../../model/errors.js'
import { type Hash, hashBytes, type Hashed, hashToBytes, idBytes } from '../../model/hash.js'
import { readBody, sizeOf, writeBody } from '../../model/version.js'
import type { Database, Parameter } from '../sqlite/database.js'
import type { CollectionState } from './catalog.js'
import { inLoads, type Place, type RowNumber } from './places.js'

export interface Stored extends Hashed {
  readonly row: RowNumber
}

export interface Loaded {
  readonly good: Stored[]
  readonly damagedRows: RowNumber[]
}

export class DamagedRecordError extends StorageError {
  constructor(collection: string) {
    const wayOut = 'Run "peelsync verify --repair" to fetch it again from a peer.'
    super('DAMAGED', `A record in the collection ${JSON.stringify(collection)} is damaged on disk. ${wayOut}`)
  }
}

const maxInsertBytes = 512 * 1024
/** No UTF-8 key reaches this byte, so it bounds a range from above. */
export const afterAllKeys: Buffer = Buffer.from([0xff])

const placeColumns = `group_concat(seq || ',' || (length(key) + length(body)))`

/**
 * The SQL for versions. A row holds the key, the id, and a body: the rest of the hash, then the canonical encoding.
 * Many rows cross into and out of SQLite as one blob, since each bound value or column costs more than storing it.
 */
export class VersionTable {
  private readonly db: Database

  constructor(db: Database) {
    this.db = db
  }

  /** Inserts versions whose rows are consecutive. */
  insert(collection: CollectionState, versions: readonly Stored[]): void {
    const bytesOf = ({ version }: Stored): number => sizeOf(version) + hashBytes
    for (const run of inLoads(versions, bytesOf, maxInsertBytes)) {
      const out = new ByteWriter(run.reduce((sum, one) => sum + bytesOf(one), 0))
      // An entry is one safe integer: where the row starts (20 bits), its key's length (13) and its body's (20).
      const layout = run.map(({ version, hash }) => {
        const start = out.length + 1
        const keyBytes = out.text(version.key)
        out.binary(hash)
        writeBody(out, version)
        const bodyBytes = run.length === 1 ? 0 : out.length + 1 - start - keyBytes - idBytes
        return start * 2 ** 33 + keyBytes * 2 ** 20 + bodyBytes
      })
      // A row that goes alone may be too long for its entry, and is simply the rest of the blob.
      // OR FAIL spares SQLite a journal of this statement: any failure undoes the whole transaction anyway.
      this.db.run(
        `INSERT OR FAIL INTO versions SELECT ?2 + number, ?3, substr(?1, start, keyBytes), substr(?1, start + keyBytes, ${idBytes}),
           substr(?1, start + keyBytes + ${idBytes}, ${run.length === 1 ? 'length(?1)' : 'bodyBytes'})
         FROM (SELECT key AS number, value >> 33 AS start, (value >> 20) & 8191 AS keyBytes, value & 1048575 AS bodyBytes
               FROM json_each(?4))`,
        out.finish(),
        run[0].row,
        collection.id,
        JSON.stringify(layout),
      )
    }
  }

  remove(rows: readonly RowNumber[]): void {
    if (rows.length === 0) return
    this.db.run('DELETE FROM versions WHERE seq IN (SELECT value FROM json_each(?))', JSON.stringify(rows))
  }

  replaceHash({ row, hash }: Stored): void {
    const bytes = hashToBytes(hash)
    this.db.run(
      `UPDATE versions SET id = ?, body = CAST(? || substr(body, ${hashBytes - idBytes + 1}) AS BLOB) WHERE seq = ?`,
      bytes.subarray(0, idBytes),
      bytes.subarray(idBytes),
      row,
    )
  }

  /** The places of each key's versions, by the key's position in `keys`, which are in key order. Keys with none are left out. */
  placesOfKeys(collection: CollectionState, keys: readonly string[]): Map<number, Place[]> {
    const found = new Map<number, Place[]>()
    if (collection.id === 0 || keys.length === 0) return found
    // A bulk load in key order mostly lands where nothing is yet, which one look settles.
    if (keys.length > 16 && this.holdsNoKeyBetween(collection, keys[0], keys[keys.length - 1])) return found
    const out = new ByteWriter(keys.length * 32)
    const layout = keys.map((key) => (out.length + 1) * 8192 + out.text(key))
    const numbers = this.numbers(
      `SELECT group_concat(j.key || ',' || seq || ',' || (length(v.key) + length(body)))
       FROM json_each(?3) j CROSS JOIN versions v
       WHERE v.collection = ?2 AND v.key = substr(?1, j.value >> 13, j.value & 8191)`,
      out.finish(),
      collection.id,
      JSON.stringify(layout),
    )
    for (let i = 0; i < numbers.length; i += 3) {
      const place = { row: numbers[i + 1] as RowNumber, bytes: numbers[i + 2] }
      if (found.get(numbers[i])?.push(place) === undefined) found.set(numbers[i], [place])
    }
    return found
  }

  placesOfRows(rows: readonly RowNumber[]): Place[] {
    const source = 'SELECT seq, v.key, body FROM json_each(?) j CROSS JOIN versions v WHERE seq = j.value'
    return this.places(`SELECT ${placeColumns} FROM (${source})`, JSON.stringify(rows))
  }

  /** In key order, for `from <= key < before`. */
  placesInRange(collection: CollectionState, from: Uint8Array, before: Uint8Array, limit: number): Place[] {
    return this.places(
      `SELECT group_concat(place) FROM (
         SELECT seq || ',' || (length(key) + length(body)) AS place FROM versions
         WHERE collection = ? AND key >= ? AND key < ? ORDER BY key LIMIT ?)`,
      collection.id,
      from,
      before,
      limit,
    )
  }

  /** As `placesInRange`, from the highest key down. */
  lastPlacesInRange(collection: CollectionState, from: Uint8Array, before: Uint8Array, limit: number): Place[] {
    return this.places(
      `SELECT group_concat(place) FROM (
         SELECT seq || ',' || (length(key) + length(body)) AS place FROM versions
         WHERE collection = ? AND key >= ? AND key < ? ORDER BY key DESC LIMIT ?)`,
      collection.id,
      from,
      before,
      limit,
    )
  }

  /** The places of the collection among the next `limit` rows of the store, and the last row that was looked at. */
  placesAfterRow(collection: CollectionState, row: number, limit: number): { places: Place[]; reached: number } {
    const next = 'SELECT max(seq), count(*) FROM (SELECT seq FROM versions WHERE seq > ? ORDER BY seq LIMIT ?)'
    const [last, count] = this.db.aggregate<[number | null, number]>(next, row, limit)
    // The collection's last number need not be a row's: an expiry takes one too.
    const reached = Math.max(last ?? row, count < limit ? collection.lastRow : 0)
    const sql = `SELECT ${placeColumns} FROM versions NOT INDEXED WHERE seq > ? AND seq <= ? AND collection = ?`
    return { places: this.places(sql, row, reached, collection.id), reached }
  }

  /** Reads versions in the order given, and checks each against its hash: SQLite does not notice a flipped bit. */
  load(collection: CollectionState, places: readonly Place[]): Loaded {
    const loaded: Loaded = { good: [], damagedRows: [] }
    if (places.length === 0) return loaded
    const [packed, lengths] = this.db.aggregate<[Buffer | null, string | null]>(
      `SELECT CAST(group_concat(v.key || v.id || body, '') AS BLOB),
              group_concat(seq || ',' || octet_length(v.key) || ',' || (octet_length(v.id) + octet_length(body)))
       FROM json_each(?) j CROSS JOIN versions v WHERE seq = j.value`,
      JSON.stringify(places.map((place) => place.row)),
    )
    if (packed === null) return loaded
    const numbers = parseNumbers(lengths)
    const input = new ByteReader(packed)
    for (let i = 0; i < numbers.length; i += 3) {
      const end = input.offset + numbers[i + 1] + numbers[i + 2]
      const row = numbers[i] as RowNumber
      const stored = readRow(input, row, numbers[i + 1])
      if (stored !== undefined && input.offset === end && collection.hasher.hash(stored.version) === stored.hash) {
        loaded.good.push(stored)
      } else {
        loaded.damagedRows.push(row)
      }
      input.offset = end
    }
    return loaded
  }

  /** Ids and rows from the covering index alone, for whole keys from `from` on, and where the next call starts. */
  idsFrom(
    collection: CollectionState,
    from: Uint8Array,
    limit: number,
  ): { ids: Buffer; rows: RowNumber[]; next: Buffer } {
    const next = this.boundAfter(collection, from, afterAllKeys, limit)
    const [ids, rows] = this.db.aggregate<[Buffer | null, string | null]>(
      `SELECT CAST(group_concat(id, '') AS BLOB), group_concat(seq) FROM versions
       WHERE collection = ? AND key >= ? AND key < ?`,
      collection.id,
      from,
      next,
    )
    return { ids: ids ?? Buffer.alloc(0), rows: parseNumbers(rows) as RowNumber[], next }
  }

  /** Ids and rows of the collection, for `after < row <= through`. */
  idsInRows(collection: CollectionState, after: number, through: number): { ids: Buffer; rows: RowNumber[] } {
    const [ids, rows] = this.db.aggregate<[Buffer | null, string | null]>(
      `SELECT CAST(group_concat(id, '') AS BLOB), group_concat(seq) FROM versions NOT INDEXED
       WHERE seq > ? AND seq <= ? AND collection = ?`,
      after,
      through,
      collection.id,
    )
    return { ids: ids ?? Buffer.alloc(0), rows: parseNumbers(rows) as RowNumber[] }
  }

  areIndexed(rows: readonly RowNumber[]): boolean {
    const [found] = this.db.aggregate<[number]>(
      `SELECT count(*) FROM json_each(?) j CROSS JOIN versions v CROSS JOIN versions i INDEXED BY versions_by_key
       WHERE v.seq = j.value AND i.collection = v.collection AND i.key = v.key AND i.id = v.id AND +i.seq = v.seq`,
      JSON.stringify(rows),
    )
    return found === rows.length
  }

  /** Keys with several versions among the next `limit` entries of the index, and where the next call starts. */
  contestedKeys(
    collection: CollectionState,
    from: Uint8Array,
    before: Uint8Array,
    limit: number,
  ): { keys: string[]; next: Uint8Array } {
    const next = this.boundAfter(collection, from, before, limit)
    const hexKeys = this.db.json<string[]>(
      `SELECT json_group_array(hex(key)) FROM (
         SELECT key FROM versions WHERE collection = ? AND key >= ? AND key < ? GROUP BY key HAVING count(*) > 1)`,
      collection.id,
      from,
      next,
    )
    return { keys: hexKeys.map((hex) => Buffer.from(hex, 'hex').toString()), next }
  }

  /** The end of a range of about `limit` entries that splits no key's versions. It is `before` itself at the end. */
  private boundAfter<End extends Uint8Array>(
    collection: CollectionState,
    from: Uint8Array,
    before: End,
    limit: number,
  ): End | Buffer {
    const sql = 'SELECT key FROM versions WHERE collection = ? AND key >= ? AND key < ? ORDER BY key LIMIT 1 OFFSET ?'
    const last = this.db.row<[Buffer]>(sql, collection.id, from, before, limit)?.[0]
    if (last === undefined) return before
    if (Buffer.compare(last, from) < 0) throw new DamagedRecordError(collection.name)
    return keyAfter(last)
  }

  private holdsNoKeyBetween(collection: CollectionState, first: string, last: string): boolean {
    const sql = 'SELECT 1 FROM versions WHERE collection = ? AND key BETWEEN ? AND ? LIMIT 1'
    return this.db.row(sql, collection.id, Buffer.from(first), Buffer.from(last)) === undefined
  }

  private places(sql: string, ...parameters: Parameter[]): Place[] {
    const numbers = this.numbers(sql, ...parameters)
    const places: Place[] = []
    for (let i = 0; i < numbers.length; i += 2) places.push({ row: numbers[i] as RowNumber, bytes: numbers[i + 1] })
    return places
  }

  private numbers(sql: string, ...parameters: Parameter[]): number[] {
    return parseNumbers(this.db.aggregate<[string | null]>(sql, ...parameters)[0])
  }
}

/** The smallest key that sorts after this one. */
export function keyAfter(key: string | Uint8Array): Buffer {
  return Buffer.concat([Buffer.from(key), Buffer.alloc(1)])
}

export function readRow(input: ByteReader, row: RowNumber, keyBytes: number): Stored | undefined {
  try {
    const key = input.text(keyBytes)
    const hash = input.binary(hashBytes) as Hash
    return { version: readBody(input, key), hash, row }
  } catch (error) {
    if (hasCode(error, 'MALFORMED')) return undefined
    throw error
  }
}

function parseNumbers(list: string | null): number[] {
  return list === null ? [] : (JSON.parse(`[${list}]`) as number[])
}
