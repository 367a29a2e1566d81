import { ByteReader, ByteWriter } from '../../model/bytes.js'
import {
  compose,
  copiesBetween,
  type Edit,
  fits,
  isWorthwhile,
  leastSavedBytes,
  readCopies,
  writeCopies,
} from '../../model/copy-list.js'
import { hasCode } from '../../model/errors.js'
import { idOf } from '../../model/hash.js'
import { limits } from '../../model/limits.js'
import { valueBytesOf } from '../../model/merge.js'
import type { Database } from '../sqlite/database.js'
import type { Stored } from './version-table.js'

export const maxAncestors = 8
/** What a row's lists may take on disk, as a share of its value. The first is always kept. */
const mostShare = 1 / 4

/** A larger value goes by chunks, which need nothing kept. */
export function mayHaveEdits(one: Stored): boolean {
  const bytes = valueBytesOf(one)
  return bytes >= leastSavedBytes && bytes <= limits.pieceBytes
}

/**
 * For a row: its copy lists against its last few ancestors, the nearest first. No old value is kept. A list is only a
 * way to send the row, and its receiver checks the result, so one that is damaged costs bytes and nothing else.
 */
export class Edits {
  private readonly db: Database

  constructor(db: Database) {
    this.db = db
  }

  of(versions: readonly Stored[]): Map<number, Edit[]> {
    const byRow = new Map(versions.filter(mayHaveEdits).map((one) => [one.row as number, one]))
    if (byRow.size === 0) return new Map()
    const sql = 'SELECT json_group_array(json_array(seq, hex(lists))) FROM json_each(?) CROSS JOIN edits ON seq = value'
    const rows = this.db.json<[number, string][]>(sql, JSON.stringify([...byRow.keys()]))
    return new Map(
      rows.map(([row, hex]) => [row, decode(Buffer.from(hex, 'hex'), valueBytesOf(byRow.get(row) as Stored))]),
    )
  }

  /** Within a commit. A peer's version that came whole had no list worth sending, so only own writes are compared. */
  follow(added: readonly Stored[], replaced: readonly Stored[], isOwn: boolean): void {
    const parents = replaced.filter(mayHaveEdits)
    if (parents.length === 0) return
    const inherited = this.of(parents)
    const byKey = new Map(parents.map((one) => [one.version.key, one]))
    const rows: [number, string][] = []
    for (const one of added) {
      const parent = byKey.get(one.version.key)
      const first =
        parent && mayHaveEdits(one) ? (one.version.edit ?? (isOwn ? editOf(one, parent) : undefined)) : undefined
      if (parent === undefined || first === undefined) continue
      const older = first.baseId === idOf(parent.hash) ? (inherited.get(parent.row) ?? []) : []
      const composed = older
        .slice(0, maxAncestors - 1)
        .map(({ baseId, copies }) => ({ baseId, copies: compose(first.copies, copies) }))
      rows.push([one.row, encode([first, ...composed], mostShare * valueBytesOf(one)).toString('hex')])
    }
    this.remove([...inherited.keys()])
    if (rows.length === 0) return
    this.db.run(
      'INSERT OR REPLACE INTO edits SELECT value ->> 0, unhex(value ->> 1) FROM json_each(?)',
      JSON.stringify(rows),
    )
  }

  remove(rows: readonly number[]): void {
    if (rows.length > 0)
      this.db.run('DELETE FROM edits WHERE seq IN (SELECT value FROM json_each(?))', JSON.stringify(rows))
  }
}

function editOf({ version }: Stored, parent: Stored): Edit | undefined {
  if (version.value === null || parent.version.value === null) return undefined
  const copies = copiesBetween(parent.version.value, version.value)
  return isWorthwhile(copies) ? { baseId: idOf(parent.hash), copies } : undefined
}

function encode(edits: readonly Edit[], mostBytes: number): Buffer {
  const out = new ByteWriter()
  for (const { baseId, copies } of edits) {
    const before = out.length
    out.varint(baseId)
    writeCopies(out, copies)
    if (before > 0 && (out.length > mostBytes || !isWorthwhile(copies))) return out.finish().subarray(0, before)
  }
  return out.finish()
}

function decode(bytes: Uint8Array, valueBytes: number): Edit[] {
  const edits: Edit[] = []
  try {
    for (const input = new ByteReader(bytes); !input.atEnd;) {
      edits.push({ baseId: input.varint(), copies: readCopies(input, limits.pieceBytes) })
    }
  } catch (error) {
    if (!hasCode(error, 'MALFORMED')) throw error
  }
  return edits.filter(({ copies }) => copies.length > 0 && fits(copies, valueBytes))
}
