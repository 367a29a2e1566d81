import type { Database } from './database.js'

/** A commit logs each page that it touches whole, and a small put touches six or more. */
const newPageBytes = 1024

/** For a database that is still empty, and for the copy that the connection's next `VACUUM INTO` makes. */
export const newFileLayout = `PRAGMA page_size = ${newPageBytes}; PRAGMA auto_vacuum = INCREMENTAL`

/** How a store's file is divided. Its page size is fixed for life: SQLite cannot change it in WAL mode. */
export class Pages {
  readonly bytesEach: number
  private readonly db: Database

  constructor(db: Database) {
    this.db = db
    this.bytesEach = this.ask('page_size')
  }

  get all(): number {
    return this.ask('page_count')
  }

  get unused(): number {
    return this.ask('freelist_count')
  }

  get unusedBytes(): number {
    return this.unused * this.bytesEach
  }

  get usedBytes(): number {
    return (this.all - this.unused) * this.bytesEach
  }

  /** Whether the file can shrink a few pages at a time. One from format 1 cannot until it has been rewritten. */
  get areMovable(): boolean {
    return this.ask('auto_vacuum') !== 0
  }

  private ask(pragma: string): number {
    return this.db.aggregate<[number]>(`PRAGMA ${this.db.schema}.${pragma}`)[0]
  }
}
