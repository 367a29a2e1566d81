import { type Hash, hashToBytes } from '../../model/hash.js'
import { limits } from '../../model/limits.js'
import type { Database } from '../sqlite/database.js'

const maxPieces = limits.maxPartialValueBytes / limits.pieceBytes

/** The parts of large values that have arrived so far, by the version's hash, so that any peer can send the rest. */
export class Pieces {
  private readonly db: Database

  constructor(db: Database) {
    this.db = db
  }

  /** Copies the pieces at the start of a value into `target`, and returns the offset of the first one missing. */
  readInto(hash: Hash, target: Uint8Array): number {
    const sql = 'SELECT bytes FROM pieces WHERE hash = ? AND offset = ?'
    for (let offset = 0; ; offset += limits.pieceBytes) {
      const piece = this.db.row<[Buffer]>(sql, hashToBytes(hash), offset)?.[0]
      if (piece?.length !== limits.pieceBytes || offset + piece.length >= target.length) return offset
      target.set(piece, offset)
    }
  }

  /** Saves whole pieces that start at `offset` of the value. */
  save(hash: Hash, offset: number, bytes: Uint8Array): void {
    if (bytes.length === 0) return
    this.db.transaction(() => {
      for (let at = 0; at < bytes.length; at += limits.pieceBytes) {
        const piece = bytes.subarray(at, at + limits.pieceBytes)
        this.db.run('INSERT OR REPLACE INTO pieces VALUES (?, ?, ?)', hashToBytes(hash), offset + at, piece)
      }
      // Values that were superseded on their way never finish. The oldest pieces make room.
      this.db.run('DELETE FROM pieces WHERE rowid <= (SELECT max(rowid) FROM pieces) - ?', maxPieces)
    })
  }

  discard(hash: Hash): void {
    this.db.run('DELETE FROM pieces WHERE hash = ?', hashToBytes(hash))
  }
}
