import { Digest, type Hash, type Hashed, Hasher, hashToBytes, zeroHash } from '../../model/hash.js'
import { hasValue, isConflict, isTie, valueBytesOf } from '../../model/merge.js'
import type { Database } from '../sqlite/database.js'
import { countTies, mayHaveTies, savedTies, saveTies } from './ties.js'

export interface Totals {
  readonly digest: Hash
  readonly versions: number
  /** Keys that have a value. */
  readonly keys: number
  readonly conflicts: number
  /** Those of the conflicts whose versions all have the same value. */
  readonly ties: number
  /** Bytes of the keys and values of all versions. */
  readonly bytes: number
}

/** A collection as of one commit. Its totals are saved in that commit, so they never need a scan. */
export interface CollectionState extends Totals {
  /** Zero until something is written to it. */
  readonly id: number
  readonly name: string
  readonly hasher: Hasher
  readonly lastRow: number
}

export const noTotals: Totals = { digest: zeroHash, versions: 0, keys: 0, conflicts: 0, ties: 0, bytes: 0 }

/** Keeps totals while keys change. */
export class Tally {
  private readonly digest: Digest
  private versions: number
  private keys: number
  private conflicts: number
  private ties: number
  private bytes: number

  constructor(start: Totals) {
    this.digest = new Digest(start.digest)
    this.versions = start.versions
    this.keys = start.keys
    this.conflicts = start.conflicts
    this.ties = start.ties
    this.bytes = start.bytes
  }

  /** Counts all the versions of one key in or out. */
  count(survivors: readonly Hashed[], sign: 1 | -1): void {
    if (survivors.length === 0) return
    const keyBytes = Buffer.byteLength(survivors[0].version.key)
    for (const one of survivors) {
      this.digest.toggle(one.hash)
      this.bytes += sign * (keyBytes + valueBytesOf(one))
    }
    this.versions += sign * survivors.length
    if (hasValue(survivors)) this.keys += sign
    if (isConflict(survivors)) this.conflicts += sign
    if (isTie(survivors)) this.ties += sign
  }

  get totals(): Totals {
    const { versions, keys, conflicts, ties, bytes } = this
    return { digest: this.digest.value, versions, keys, conflicts, ties, bytes }
  }
}

export function emptyCollection(secret: Uint8Array, name: string): CollectionState {
  return { id: 0, name, hasher: new Hasher(secret, name), lastRow: 0, ...noTotals }
}

export function loadCollections(db: Database, secret: Uint8Array): Map<string, CollectionState> {
  const rows = db.json<Row[]>(`SELECT json_group_array(${rowAsJson}) FROM collections`)
  return new Map(rows.map((row) => stateOf(db, secret, row)).map((collection) => [collection.name, collection]))
}

/** For a reader, which would otherwise load 100,000 collections to look at one. */
export function loadCollection(db: Database, secret: Uint8Array, name: string): CollectionState | undefined {
  const sql = `SELECT json_group_array(${rowAsJson}) FROM collections WHERE name = ?`
  const row = db.json<Row[]>(sql, Buffer.from(name)).at(0)
  return row && stateOf(db, secret, row)
}

export function lastRowOfAll(db: Database): number {
  return db.aggregate<[number]>('SELECT coalesce(max(last_row), 0) FROM collections')[0]
}

type Row = [number, string, number, string, number, number, number, number]
const rowAsJson = 'json_array(id, hex(name), last_row, hex(digest), versions, keys, conflicts, bytes)'

function stateOf(db: Database, secret: Uint8Array, row: Row): CollectionState {
  const [id, hexName, lastRow, hexDigest, versions, keys, conflicts, bytes] = row
  const name = Buffer.from(hexName, 'hex').toString()
  const digest = Buffer.from(hexDigest, 'hex').toString('latin1') as Hash
  const hasher = new Hasher(secret, name)
  const saved = { id, name, hasher, lastRow, digest, versions, keys, conflicts, ties: 0, bytes }
  return mayHaveTies(saved) ? withTies(db, saved) : saved
}

/** Ties may have to be counted by a scan, which a reader that asks only for a key must not pay for. */
function withTies(db: Database, saved: CollectionState): CollectionState {
  let ties: number | undefined
  const tiesOnce = (): number => (ties ??= savedTies(db, saved) ?? countTies(db, saved))
  return {
    ...saved,
    get ties(): number {
      return tiesOnce()
    },
    get conflicts(): number {
      return saved.conflicts + tiesOnce()
    },
  }
}

export function saveCollection(db: Database, collection: CollectionState): void {
  const { id, name, lastRow, digest, versions, keys, conflicts, ties, bytes } = collection
  const values = [id, Buffer.from(name), lastRow, hashToBytes(digest), versions, keys, conflicts - ties, bytes]
  db.run('INSERT OR REPLACE INTO collections VALUES (?, ?, ?, ?, ?, ?, ?, ?)', ...values)
  saveTies(db, collection)
}
