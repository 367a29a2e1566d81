import { once } from 'node:events'
import { Worker } from 'node:worker_threads'
import { type ErrorCode, failure } from '../model/errors.js'
import { knownOptions } from './public/known-options.js'
import type { Abortable } from './public/types.js'
import type { BackupResult, RestoreResult } from './recovery/backup.js'
import { resolveDir } from './system/paths.js'

export interface BackupOptions {
  readonly dir?: string | undefined
  readonly file: string
}

/** Copies a node, keys and all, into one file, whether or not it is running. The copying is done on another thread. */
export async function backup(options: BackupOptions): Promise<BackupResult> {
  const { dir, file } = knownOptions('backup', options, { dir: true, file: true })
  const worker = new Worker(new URL('recovery/backup-worker.js', import.meta.url), {
    workerData: { dir: resolveDir(dir), file },
    execArgv: [],
  })
  const [answer] = (await once(worker, 'message')) as [{ result: BackupResult } | { code: ErrorCode; message: string }]
  if ('code' in answer) throw failure(answer.code, answer.message)
  return answer.result
}

/** Makes a folder that no process has open the node that was backed up. What it held is set aside, not deleted. */
export async function restore(options: BackupOptions & Abortable): Promise<RestoreResult> {
  const { dir, file, signal } = knownOptions('restore', options, { dir: true, file: true, signal: true })
  signal?.throwIfAborted()
  return (await import('./recovery/backup.js')).restore(resolveDir(dir), file, signal)
}
