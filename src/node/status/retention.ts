import type { Directory } from '../../membership/directory.js'
import { periods } from '../public/retention-options.js'
import type { RetentionPeriods, RetentionRule } from '../public/types.js'

export function rulesIn(roster: Directory): RetentionRule[] {
  return roster.retention.all.map((rule) => {
    const set = periods.filter((period) => rule[period] !== undefined)
    const shown = Object.fromEntries(
      set.map((period) => [period, rule[period] === Infinity ? 'forever' : rule[period]]),
    )
    return { pattern: rule.pattern, ...(shown as RetentionPeriods) }
  })
}
