// Which keys a listing, a count or a delete is about. The same checks run in process and in a client.
import { failure } from '../../model/errors.js'
import { compareKeys } from '../../model/key-order.js'
import { prefixOf } from '../../model/scope.js'
import { checkCollectionName, checkKey, checkPrefix } from '../../model/validation.js'
import type { PageRequest, Target } from './backend.js'
import type { DeleteRangeOptions, KeySelection } from './types.js'

export function checkTarget(target: Target): void {
  if (typeof target === 'string') checkCollectionName(target)
  else checkPattern(target.pattern)
}

/** A star elsewhere would match nothing, and pass for an empty result. */
export function checkPattern(pattern: string): void {
  checkCollectionName(pattern)
  if (!(prefixOf(pattern) ?? pattern).includes('*')) return
  const rule = '"*" stands alone, or at the end after a slash, as in "readings/*"'
  throw failure('INVALID_INPUT', `${JSON.stringify(pattern)} is not a pattern: ${rule}.`)
}

export function checkSelection({ prefix, start, end }: KeySelection): void {
  if (prefix !== undefined) checkPrefix(prefix)
  for (const [name, bound] of Object.entries({ start, end })) {
    if (bound === '') throw failure('INVALID_INPUT', `The ${name} of a range cannot be empty. Leave it out instead.`)
    if (bound !== undefined) checkKey(bound)
  }
  if (start !== undefined && end !== undefined && compareKeys(start, end) > 0) {
    const order = 'The start is the lower key in UTF-8 byte order, also in reverse.'
    throw failure(
      'INVALID_INPUT',
      `The start ${JSON.stringify(start)} is past the end ${JSON.stringify(end)}. ${order}`,
    )
  }
}

export function checkPageRequest(request: PageRequest): void {
  checkSelection(request)
  const { after, reverse, limit = 1 } = request
  if (after !== undefined) checkKey(after)
  checkFlags({ reverse })
  if (!(limit >= 1)) throw failure('INVALID_INPUT', 'A limit must be at least 1.')
}

/** An unset variable in a script gives an empty or a missing selection, so every key has to be asked for by name. */
export function checkDeletion(options: DeleteRangeOptions): void {
  const { prefix, start, end, all, dryRun } = options
  checkFlags({ all, dryRun })
  if (prefix === '') throw failure('INVALID_INPUT', 'An empty prefix would delete every key. For that, ask for "all".')
  checkSelection(options)
  const isNarrowed = [prefix, start, end].some((part) => part !== undefined)
  if (all && isNarrowed) throw failure('INVALID_INPUT', '"all" cannot go with a prefix, a start or an end.')
  if (!all && !isNarrowed) throw failure('INVALID_INPUT', 'Say what to delete: a prefix, a start, an end, or "all".')
}

export function isSelected(key: string, { prefix = '', start, end, after, reverse }: PageRequest): boolean {
  return (
    key.startsWith(prefix) &&
    (start === undefined || compareKeys(key, start) >= 0) &&
    (end === undefined || compareKeys(key, end) < 0) &&
    (after === undefined || (reverse ? compareKeys(key, after) < 0 : compareKeys(key, after) > 0))
  )
}

/** The text "false" must not pass for true. */
export function checkFlags(flags: Record<string, unknown>): void {
  for (const [name, flag] of Object.entries(flags)) {
    if (flag !== undefined && typeof flag !== 'boolean')
      throw failure('INVALID_INPUT', `"${name}" must be true or false.`)
  }
}
