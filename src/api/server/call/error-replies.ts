import { type ErrorCode, messageOf, PeelsyncError } from '../../../model/errors.js'
import type { Log } from '../../../model/runtime.js'

export interface ErrorReply {
  readonly status: number
  readonly body: { readonly error: { readonly code: string; readonly message: string } }
}

const statusOf: Record<ErrorCode, number> = {
  INVALID_INPUT: 400,
  INVALID_SETTING: 400,
  INVALID_FILE: 400,
  INVALID_TICKET: 400,
  NOT_ALLOWED: 403,
  REFUSED: 403,
  UPGRADE_NEEDED: 409,
  NOT_FOUND: 404,
  PAUSED: 409,
  FOLDER_IN_USE: 409,
  ADDRESS_IN_USE: 409,
  STALE_CURSOR: 410,
  VERSION_MISMATCH: 412,
  LIMIT_EXCEEDED: 413,
  DAMAGED: 500,
  STORAGE_FAILED: 500,
  UNREACHABLE: 502,
  SYNC_FAILED: 502,
  MALFORMED: 502,
  UNSUPPORTED_VERSION: 502,
  NOT_RUNNING: 503,
  CLOSED: 503,
  TIMEOUT: 504,
  DISK_FULL: 507,
}

export function errorReply(status: number, code: string, message: string): ErrorReply {
  return { status, body: { error: { code, message } } }
}

export function toErrorReply(error: unknown, log: Pick<Log, 'error'>): ErrorReply {
  if (error instanceof PeelsyncError) return errorReply(statusOf[error.code], error.code, error.message)
  const { statusCode = 500 } = error as { statusCode?: number }
  if (statusCode === 413) {
    return errorReply(
      413,
      'LIMIT_EXCEEDED',
      'The body is too large: the limit is 16 MiB for a value, and 32 MiB for a batch.',
    )
  }
  if (statusCode < 500) return errorReply(statusCode, 'INVALID_INPUT', messageOf(error))
  log.error({ err: error }, 'a request failed')
  return errorReply(500, 'INTERNAL', 'The daemon failed. Its log has the details.')
}
