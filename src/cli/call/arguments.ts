import { isUtf8 } from 'node:buffer'
import { existsSync, readFileSync } from 'node:fs'
import { failure } from '../../model/errors.js'
import type { Target } from '../../node/public/backend.js'
import type { KeySelection } from '../../node/public/types.js'
import type { AcrossFlag, SelectionFlags } from './options.js'

const rawArguments = '/proc/self/cmdline'

/** Node silently replaces bytes that are not UTF-8 in an argument, which would store another key than was typed. */
export function checkArguments(argv: readonly string[]): void {
  if (!argv.some((argument) => argument.includes('\ufffd')) || !existsSync(rawArguments)) return
  if (isUtf8(readFileSync(rawArguments))) return
  const wayOut = 'Keys must be Unicode; pass a binary value on standard input.'
  throw failure('INVALID_INPUT', `An argument is not valid UTF-8, or holds a lone surrogate. ${wayOut}`)
}

/** With `--escaped`, a key is written as inside a JSON string, since an argument cannot hold NUL. */
export function keyFrom(text: string, { escaped }: { escaped?: boolean }): string {
  if (!escaped) return text
  try {
    return JSON.parse(`"${text}"`) as string
  } catch {
    throw failure('INVALID_INPUT', 'With --escaped, write the key as inside a JSON string: \\u0000, \\n, \\" and \\\\.')
  }
}

export function selectionFrom(flags: SelectionFlags & { escaped?: boolean }): KeySelection {
  const [prefix, start, end] = [flags.prefix, flags.start, flags.end].map((text) => text && keyFrom(text, flags))
  return { prefix, start, end }
}

export function targetFrom({ collection, collections }: AcrossFlag & { collection: string }): Target {
  return collections === undefined ? collection : { pattern: collections }
}

export function conditionFrom({ ifVersion }: { ifVersion?: string }): string | null | undefined {
  return ifVersion === 'none' ? null : ifVersion
}
