import { failure } from '../../model/errors.js'
import { checkLifetime } from '../../model/retention.js'
import { describeUnknown, knownOptions, type OptionNames, unknownIn } from './known-options.js'
import { checkFlags } from './selection.js'
import type { RetainOptions } from './types.js'

export const periods = ['keepDeletesMs', 'maxAgeMs'] as const
const retainNames: OptionNames<RetainOptions> = { keepDeletesMs: true, maxAgeMs: true, force: true }

/** An unknown option is refused: with a misspelt period ignored, data would go sooner than was meant. */
export function checkedRetain(options: RetainOptions): RetainOptions {
  if (typeof options !== 'object' || (options as unknown) === null) {
    throw failure('INVALID_INPUT', 'retain() takes a pattern and an object, such as { keepDeletesMs }.')
  }
  const unknown = unknownIn(options, retainNames)
  if (unknown.length > 0) throw failure('INVALID_INPUT', describeUnknown('retain', unknown, retainNames))
  checkFlags({ force: options.force })
  for (const period of periods) {
    const ms = options[period]
    if (ms !== undefined && ms !== 'forever') checkLifetime(`"${period}", unless it is "forever",`, ms, 1000)
  }
  return knownOptions('retain', options, retainNames)
}
