/** Stable names for what went wrong: add, never rename. */
export type FilterErrorCode =
  'INVALID_PARAMETER' | 'MALFORMED' | 'UNSUPPORTED_VERSION' | 'TOO_LARGE' | 'MISMATCH' | 'FULL'

/** The base of every error that this library raises on purpose. The structure is left as it was. */
export class FilterError extends Error {
  readonly code: FilterErrorCode

  constructor(code: FilterErrorCode, message: string) {
    super(message)
    this.name = new.target.name
    this.code = code
  }
}

/** An option, key or value that cannot be used. */
export class ParameterError extends FilterError {
  constructor(message: string) {
    super('INVALID_PARAMETER', message)
  }
}

/** Bytes that are truncated, altered, of another kind or version, or that claim too large a size. */
export class DecodeError extends FilterError {
  constructor(message: string, code: 'MALFORMED' | 'UNSUPPORTED_VERSION' | 'TOO_LARGE' = 'MALFORMED') {
    super(code, message)
  }
}

/** Two structures cannot be combined, because their sizes or seeds differ. */
export class MismatchError extends FilterError {
  constructor(message: string) {
    super('MISMATCH', message)
  }
}

/** A table has no room for another key. */
export class FullError extends FilterError {
  constructor(message: string) {
    super('FULL', message)
  }
}
