import { createRequire } from 'node:module'
import type Sqlite from 'libsql'
import { failure, type PeelsyncError } from '../../model/errors.js'
import { Signal } from '../../model/signal.js'
import { damagedDatabase, explain, sqliteCodeOf } from './database-errors.js'

export { damagedDatabase } from './database-errors.js'

export type Parameter = number | string | Uint8Array | null

export interface LogGuard {
  beforeBegin(): void
  /** Throws to refuse the transaction. */
  beforeCommit(): void
  /** After the rollback. */
  afterFailure(error: unknown): void
  /** Whether the disk has room for the log to move into the database. */
  readonly isMovable: boolean
  emptyLog(): boolean
}

const Connection = loadLibsql()
const waitForOthers = 'PRAGMA busy_timeout = 5000'
const maxIndexWaits = 100
const indexWaitMs = 5

/** Its loader asks for a diagnostic report, which would look up the name of each socket that the host program has open. */
function loadLibsql(): typeof Sqlite {
  const report = process.report as { excludeNetwork?: boolean | undefined }
  const { excludeNetwork } = report
  report.excludeNetwork = true
  try {
    return createRequire(import.meta.url)('libsql') as typeof Sqlite
  } finally {
    report.excludeNetwork = excludeNetwork
  }
}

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
  /** After each transaction, even one that failed and only left its log, and after each `run` outside one. */
  readonly written = new Signal()
  guard: LogGuard | undefined
  /** The latest sign that the file itself is damaged, until a repair has found it sound. */
  damage: PeelsyncError | undefined
  private readonly connection: Sqlite.Database
  private readonly statements = new Map<string, Sqlite.Statement>()
  private closed = false
  private isInOwnTransaction = false
  private lastFailure: unknown

  constructor(path: string, schema: 'main' | 'store' = 'main') {
    this.path = path
    this.schema = schema
    this.connection = this.attempt(() => new Connection(schema === 'main' ? path : ':memory:'))
  }

  /**
   * Opens a file so that `close` really closes it. libsql holds a connection, with its descriptors, locks and cache,
   * until all its statements have been garbage collected; but a file that is attached to one can be detached at once.
   * `uri` names the same file with options.
   */
  static attach(path: string, uri = path): Database {
    const db = new Database(path, 'store')
    try {
      db.exec(waitForOthers)
      db.exec(`ATTACH '${uri.replaceAll("'", "''")}' AS store`)
      return db
    } catch (error) {
      db.close()
      throw error
    }
  }

  exec(sql: string): void {
    this.attempt(() => this.connection.exec(sql))
  }

  run(sql: string, ...parameters: Parameter[]): void {
    this.attempt(() => this.prepared(sql, false).run(parameters), sql)
    if (!this.isInOwnTransaction) this.written.emit()
  }

  row<Row extends unknown[]>(sql: string, ...parameters: Parameter[]): Row | undefined {
    return this.attempt(() => this.prepared(sql, true).get(parameters) as Row | undefined, sql)
  }

  /** For a query that aggregates, and so always has a row. */
  aggregate<Row extends unknown[]>(sql: string, ...parameters: Parameter[]): Row {
    const row = this.row<Row>(sql, ...parameters)
    if (row === undefined) throw failure('STORAGE_FAILED', `The database ${this.path} gave no answer to a query.`)
    return row
  }

  /** For a query whose one column is JSON. Damage can turn any column into text, which JSON passes on unchecked. */
  json<T>(sql: string, ...parameters: Parameter[]): T {
    const text = this.aggregate<[Buffer]>(`SELECT CAST((${sql}) AS BLOB)`, ...parameters)[0].toString()
    try {
      return JSON.parse(text) as T
    } catch (error) {
      throw (this.damage = damagedDatabase(this.path, 'a row holds what no write put there', error))
    }
  }

  transaction<T>(work: () => T): T {
    this.guard?.beforeBegin()
    this.isInOwnTransaction = true
    try {
      return this.between('BEGIN IMMEDIATE', () => {
        const result = work()
        this.guard?.beforeCommit()
        return result
      })
    } catch (error) {
      this.guard?.afterFailure(error)
      throw error
    } finally {
      this.isInOwnTransaction = false
      this.written.emit()
    }
  }

  withoutWaiting(work: () => void): void {
    this.exec('PRAGMA busy_timeout = 0')
    try {
      work()
    } finally {
      this.exec(waitForOthers)
    }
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

  private attempt<T>(call: () => T, cachedSql = ''): T {
    if (this.closed) throw failure('CLOSED', 'The node is closed.')
    for (let waits = 0; ; waits++) {
      try {
        return call()
      } catch (error) {
        // libsql does not reset a statement that failed, which would then fail for good, or give the wrong row.
        this.statements.delete(cachedSql)
        // A reader may not build the log's index, so it waits while the owner does.
        if (/READONLY_(RECOVERY|CANTINIT)/.test(sqliteCodeOf(error)) && waits < maxIndexWaits) {
          Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, indexWaitMs)
          continue
        }
        const explained = explain(error, this.path)
        if (explained.code === 'DAMAGED') this.damage = explained
        this.lastFailure = explained
        throw explained
      }
    }
  }
}
