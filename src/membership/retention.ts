import { keepsAll, type Retention } from '../model/retention.js'
import { prefixesOf } from '../model/scope.js'
import type { Policy, Rule } from './notices.js'

/** The rules that hold, given the policies of all admins. */
export class RetentionRules {
  private readonly byPattern = new Map<string, Rule>()

  constructor(policies: readonly Policy[]) {
    for (const rule of policies.flatMap(({ rules }) => rules)) {
      const known = this.byPattern.get(rule.pattern)
      if (known === undefined || rule.serial > known.serial) this.byPattern.set(rule.pattern, rule)
      else if (rule.serial === known.serial) this.byPattern.set(rule.pattern, longerOf(known, rule))
    }
  }

  get all(): Rule[] {
    return [...this.byPattern.values()].sort((a, b) => (a.pattern < b.pattern ? -1 : 1))
  }

  ruleFor(pattern: string): Rule | undefined {
    return this.byPattern.get(pattern)
  }

  /** Whether an admin has decided, if only for "forever". */
  setsTombstoneLife(collection: string): boolean {
    const isSet = (pattern: string): boolean => this.byPattern.get(pattern)?.keepDeletesMs !== undefined
    return patternsOver(collection).some(isSet) || this.of(collection).maxAgeMs < Infinity
  }

  /** Each period comes from the narrowest pattern that sets it. */
  of(collection: string): Retention {
    if (this.byPattern.size === 0) return keepsAll
    let { keepDeletesMs, maxAgeMs } = keepsAll
    for (const pattern of patternsOver(collection)) {
      const rule = this.byPattern.get(pattern)
      keepDeletesMs = rule?.keepDeletesMs ?? keepDeletesMs
      maxAgeMs = rule?.maxAgeMs ?? maxAgeMs
    }
    return { keepDeletesMs, maxAgeMs }
  }
}

/** The widest first. */
function patternsOver(collection: string): string[] {
  return [...prefixesOf(collection).map((prefix) => `${prefix}*`), collection]
}

/** Two admins changed one rule without knowledge of each other. What either would keep is kept. */
function longerOf(a: Rule, b: Rule): Rule {
  const longer = (period: keyof Retention): Partial<Retention> => {
    const set = [a[period], b[period]].filter((ms) => ms !== undefined)
    return set.length === 0 ? {} : { [period]: Math.max(...set) }
  }
  return { pattern: a.pattern, serial: a.serial, ...longer('keepDeletesMs'), ...longer('maxAgeMs') }
}
