import { failure, messageOf, type PeelsyncError } from '../../model/errors.js'
import { whyUnopenable } from './file-errors.js'

export function damagedDatabase(path: string, detail: string, cause?: unknown): PeelsyncError {
  const wayOut = 'Run "peelsync verify --repair", or restore a backup with "peelsync restore".'
  return failure('DAMAGED', `The database ${path} is damaged (${detail}). ${wayOut}`, cause)
}

/** For a database that no repair can start from. */
export function lostDatabase(path: string, fault: string, cause?: unknown): PeelsyncError {
  const wayOut = 'Restore a backup with "peelsync restore", or move the folder aside and join the cluster again.'
  return failure('DAMAGED', `The database ${path} ${fault}. ${wayOut}`, cause)
}

export function fullDisk(path: string, cause?: unknown): PeelsyncError {
  return failure('DISK_FULL', `The disk that holds ${path} is full. Nothing was written; free some space.`, cause)
}

/** SQLite's name for an error of its own, or for the one behind ours. */
export function sqliteCodeOf(error: unknown): string {
  const { code, cause } = error as { code?: unknown; cause?: { code?: unknown } }
  return String(cause?.code ?? code)
}

export function explain(error: unknown, path: string): PeelsyncError {
  const code = sqliteCodeOf(error)
  const detail = messageOf(error)
  // The shared-memory file is the one place where SQLite reports a full disk as an I/O error.
  if (/FULL|IOERR_SHMSIZE/.test(code)) return fullDisk(path, error)
  // Some of libsql's calls pass on only the message. No statement of ours breaks a constraint of a sound store.
  if (
    /CORRUPT|NOTADB|CONSTRAINT_(PRIMARYKEY|UNIQUE|NOTNULL)/.test(code) ||
    /malformed|unsupported file format|JSON cannot hold BLOB/.test(detail)
  ) {
    return damagedDatabase(path, detail, error)
  }
  if (/BUSY|LOCKED/.test(code)) return failure('FOLDER_IN_USE', `Another process is using ${path}.`, error)
  const access = /unable to open/i.test(detail) ? 'read' : code === 'SQLITE_READONLY' ? 'write' : undefined
  return (
    (access && whyUnopenable(path, access)) ??
    failure('STORAGE_FAILED', `The database ${path} failed: ${detail}.`, error)
  )
}
