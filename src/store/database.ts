import Sqlite from 'libsql'
import { failure, messageOf, PeelsyncError } from '../model/errors.js'

export type Parameter = number | string | Uint8Array | null

/**
 * The only file that touches libsql.
 * - Parameters always go as an array: a lone Buffer aborts the process.
 * - Numbers bind as floating point, so SQL that needs an integer casts it.
 * - Text that may be damaged is cast to a blob: invalid UTF-8 aborts the process too.
 * - Queries return one row. Many rows are packed into one by SQL, which is ten times faster than stepping through them.
 */
export class Database {
  readonly path: string
  /** What a PRAGMA or a CREATE must name. Queries find their tables without it. */
  readonly schema: 'main' | 'store'
  private readonly connection: Sqlite.Database
  private readonly statements = new Map<string, Sqlite.Statement>()
  private closed = false
  private lastFailure: unknown

  constructor(path: string, schema: 'main' | 'store' = 'main') {
    this.path = path
    this.schema = schema
    this.connection = this.attempt(() => new Sqlite(schema === 'main' ? path : ':memory:'))
  }

  /**
   * Opens a file so that `close` really closes it. libsql holds a connection, with its descriptors, locks and cache,
   * until all its statements have been garbage collected; but a file that is attached to one can be detached at once.
   * `uri` names the same file with options.
   */
  static attach(path: string, uri = path): Database {
    const db = new Database(path, 'store')
    db.exec('PRAGMA busy_timeout = 5000')
    db.exec(`ATTACH '${uri.replaceAll("'", "''")}' AS store`)
    return db
  }

  exec(sql: string): void {
    this.attempt(() => this.connection.exec(sql))
  }

  run(sql: string, ...parameters: Parameter[]): void {
    this.attempt(() => this.prepared(sql, false).run(parameters))
  }

  row<Row extends unknown[]>(sql: string, ...parameters: Parameter[]): Row | undefined {
    return this.attempt(() => this.prepared(sql, true).get(parameters) as Row | undefined)
  }

  /** For a query that aggregates, and so always has a row. */
  aggregate<Row extends unknown[]>(sql: string, ...parameters: Parameter[]): Row {
    const row = this.row<Row>(sql, ...parameters)
    if (row === undefined) throw failure('STORAGE_FAILED', `The database ${this.path} gave no answer to a query.`)
    return row
  }

  /** For a query whose one column is JSON. */
  json<T>(sql: string, ...parameters: Parameter[]): T {
    return JSON.parse(this.aggregate<[string]>(sql, ...parameters)[0]) as T
  }

  transaction<T>(work: () => T): T {
    return this.between('BEGIN IMMEDIATE', work)
  }

  /** Several reads that see one state, even while another process writes. */
  snapshot<T>(work: () => T): T {
    return !this.closed && this.connection.inTransaction ? work() : this.between('BEGIN', work)
  }

  /** Whether SQLite itself raised this error, rather than the code that ran between its statements. */
  isOwnFailure(error: unknown): boolean {
    return error === this.lastFailure
  }

  close(): void {
    if (this.closed) return
    // libsql really closes only once its statements are collected, and a transaction would hold its lock until then.
    if (this.connection.inTransaction) this.exec('ROLLBACK')
    try {
      if (this.schema === 'store') this.connection.exec('DETACH store')
    } catch {
      // Then the file closes with the connection. Whatever made this fail has been reported by now.
    }
    this.closed = true
    this.statements.clear()
    this.connection.close()
  }

  // libsql's own transaction() hides a full disk behind the error of its rollback.
  private between<T>(begin: string, work: () => T): T {
    this.exec(begin)
    try {
      const result = work()
      this.exec('COMMIT')
      return result
    } catch (error) {
      if (this.connection.inTransaction) this.exec('ROLLBACK')
      throw error
    }
  }

  private prepared(sql: string, returnsRows: boolean): Sqlite.Statement {
    let statement = this.statements.get(sql)
    if (statement === undefined) {
      statement = returnsRows ? this.connection.prepare(sql).raw() : this.connection.prepare(sql)
      this.statements.set(sql, statement)
    }
    return statement
  }

  private attempt<T>(call: () => T): T {
    if (this.closed) throw failure('CLOSED', 'The node is closed.')
    try {
      return call()
    } catch (error) {
      this.lastFailure = explain(error, this.path)
      throw this.lastFailure
    }
  }
}

export function damagedDatabase(path: string, detail: string, cause?: unknown): PeelsyncError {
  const wayOut = 'Run "peelsync verify --repair", or restore a backup with "peelsync restore".'
  return failure('DAMAGED', `The database ${path} is damaged (${detail}). ${wayOut}`, cause)
}

/** For a database that no repair can start from. */
export function lostDatabase(path: string, fault: string, cause?: unknown): PeelsyncError {
  const wayOut = 'Restore a backup with "peelsync restore", or move the folder aside and join the cluster again.'
  return failure('DAMAGED', `The database ${path} ${fault}. ${wayOut}`, cause)
}

function explain(error: unknown, path: string): PeelsyncError {
  const code = String((error as { code?: unknown }).code)
  const detail = messageOf(error)
  // The shared-memory file is the one place where SQLite reports a full disk as an I/O error.
  if (/FULL|IOERR_SHMSIZE/.test(code)) {
    return failure('DISK_FULL', `The disk that holds ${path} is full. Nothing was written; free some space.`, error)
  }
  // Some of libsql's calls pass on only the message. No statement of ours breaks a constraint of a sound store.
  if (
    /CORRUPT|NOTADB|CONSTRAINT_(PRIMARYKEY|UNIQUE|NOTNULL)/.test(code) ||
    /malformed|unsupported file format/.test(detail)
  ) {
    return damagedDatabase(path, detail, error)
  }
  if (/BUSY|LOCKED/.test(code)) return failure('FOLDER_IN_USE', `Another process is using ${path}.`, error)
  return failure('STORAGE_FAILED', `The database ${path} failed: ${detail}.`, error)
}
