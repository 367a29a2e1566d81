/** Stable names for what went wrong. Scripts and the HTTP API rely on them: add, never rename. */
export type ErrorCode =
  | 'INVALID_INPUT'
  | 'INVALID_SETTING'
  | 'INVALID_FILE'
  | 'LIMIT_EXCEEDED'
  | 'VERSION_MISMATCH'
  | 'STALE_CURSOR'
  | 'NOT_FOUND'
  | 'NOT_ALLOWED'
  | 'INVALID_TICKET'
  | 'REFUSED'
  | 'UNREACHABLE'
  | 'ADDRESS_IN_USE'
  | 'FOLDER_IN_USE'
  | 'NOT_RUNNING'
  | 'PAUSED'
  | 'CLOSED'
  | 'TIMEOUT'
  | 'SYNC_FAILED'
  | 'MALFORMED'
  | 'UNSUPPORTED_VERSION'
  | 'UPGRADE_NEEDED'
  | 'DISK_FULL'
  | 'DAMAGED'
  | 'STORAGE_FAILED'

/** The base of every error that peelsync raises on purpose. Any other error is a bug of ours. */
export class PeelsyncError extends Error {
  readonly code: ErrorCode

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options)
    this.name = new.target.name
    this.code = code
  }
}

/** A key, value, setting, file, ticket or cursor that cannot be used. Nothing was changed. */
export class InputError extends PeelsyncError {}

/** A conditional write found another version than the one it named. Nothing was changed. */
export class VersionMismatchError extends PeelsyncError {}

/** This node's role or grant does not allow the call, or a peer refused this node. */
export class AccessError extends PeelsyncError {}

/** A peer or a daemon could not be reached, went away, or sent what cannot be read. */
export class NetworkError extends PeelsyncError {}

/** The data folder is in use, full, damaged or unreadable. */
export class StorageError extends PeelsyncError {}

const classOf: Record<ErrorCode, typeof PeelsyncError> = {
  INVALID_INPUT: InputError,
  INVALID_SETTING: InputError,
  INVALID_FILE: InputError,
  LIMIT_EXCEEDED: InputError,
  STALE_CURSOR: InputError,
  INVALID_TICKET: InputError,
  NOT_FOUND: InputError,
  VERSION_MISMATCH: VersionMismatchError,
  NOT_ALLOWED: AccessError,
  REFUSED: AccessError,
  UPGRADE_NEEDED: AccessError,
  UNREACHABLE: NetworkError,
  ADDRESS_IN_USE: NetworkError,
  NOT_RUNNING: NetworkError,
  PAUSED: NetworkError,
  TIMEOUT: NetworkError,
  SYNC_FAILED: NetworkError,
  MALFORMED: NetworkError,
  FOLDER_IN_USE: StorageError,
  DISK_FULL: StorageError,
  DAMAGED: StorageError,
  STORAGE_FAILED: StorageError,
  UNSUPPORTED_VERSION: PeelsyncError,
  CLOSED: PeelsyncError,
}

/** The one way to make an error, so that a code has the same class in process and across the HTTP API. */
export function failure(code: ErrorCode, message: string, cause?: unknown): PeelsyncError {
  return new classOf[code](code, message, cause === undefined ? undefined : { cause })
}

export function isErrorCode(code: unknown): code is ErrorCode {
  return typeof code === 'string' && Object.hasOwn(classOf, code)
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is PeelsyncError {
  return error instanceof PeelsyncError && codes.includes(error.code)
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error)
}
