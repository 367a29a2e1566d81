import { accessSync, closeSync, constants, openSync, statSync } from 'node:fs'
import { devNull } from 'node:os'
import { failure, messageOf, PeelsyncError } from '../../model/errors.js'

/** Runs file operations, and turns what the system says into an error that names the cause. */
export function onDisk<T>(what: string, work: () => T): T {
  try {
    return work()
  } catch (error) {
    if (error instanceof PeelsyncError || systemCodeOf(error) === undefined) throw error
    throw fileFailure(what, error)
  }
}

export function systemCodeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException).code
}

export function fileFailure(what: string, error: unknown): PeelsyncError {
  const { code, path = 'it' } = error as NodeJS.ErrnoException
  if (code === 'ENOSPC' || code === 'EDQUOT') return failure('DISK_FULL', `Cannot ${what}: its disk is full.`, error)
  let cause = `${messageOf(error)}.`
  if (code === 'EACCES') cause = `permission denied for ${path}. Run this as its owner, or change who owns it.`
  if (code === 'EMFILE' || code === 'ENFILE') cause = 'too many files are open. Raise the limit, as with "ulimit -n".'
  return failure('STORAGE_FAILED', `Cannot ${what}: ${cause}`, error)
}

/** Unlike `existsSync`, this does not take a file that it may not look at for one that is absent. */
export function isPresent(path: string): boolean {
  try {
    return statSync(path, { throwIfNoEntry: false }) !== undefined
  } catch (error) {
    if (systemCodeOf(error) === 'ENOTDIR') return false
    throw fileFailure(`look for ${path}`, error)
  }
}

export function sizeOfFile(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.size ?? 0
}

/** SQLite does not say why it cannot open a database. This asks the system, and opens none of the database's files. */
export function whyUnopenable(path: string, access: 'read' | 'write'): PeelsyncError | undefined {
  const descriptors: number[] = []
  try {
    for (const file of [path, `${path}-wal`, `${path}-shm`]) {
      descriptors.push(openSync(devNull, 'r'))
      if (isPresent(file)) accessSync(file, constants.R_OK | (access === 'write' ? constants.W_OK : 0))
    }
    return undefined
  } catch (error) {
    return error instanceof PeelsyncError ? error : fileFailure(`open ${path}`, error)
  } finally {
    for (const descriptor of descriptors) closeSync(descriptor)
  }
}
