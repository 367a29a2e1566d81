import { deepStrictEqual } from 'node:assert'
import { hash } from 'node:crypto'
import { type Difference, planDifference } from '../workload.ts'

export interface IdSets<Id> {
  /** Each side's ids in order of writing. `index` is a record's place in that order over both sides. */
  a: { index: number; id: Id }[]
  b: { index: number; id: Id }[]
  /** Throws unless these are exactly the ids that only A and only B hold. */
  verify(onlyA: Id[], onlyB: Id[]): void
}

/** `toId` makes an id from a record's 32-byte hash. */
export function idSets<Id>(difference: Difference, toId: (digest: Buffer) => Id): IdSets<Id> {
  const plan = planDifference(difference)
  const all = Array.from({ length: plan.total }, (_, index) => ({
    index,
    id: toId(hash('sha256', `id ${difference.seed} ${index}`, 'buffer')),
  }))
  const sorted = (ids: Id[]): string[] => ids.map(String).sort()
  const expected = (indexes: Set<number>): string[] => sorted([...indexes].map((index) => all[index].id))
  return {
    a: all.filter(({ index }) => !plan.onlyB.has(index)),
    b: all.filter(({ index }) => !plan.onlyA.has(index)),
    verify(onlyA, onlyB) {
      deepStrictEqual(sorted(onlyA), expected(plan.onlyA), 'The ids found on A alone are wrong.')
      deepStrictEqual(sorted(onlyB), expected(plan.onlyB), 'The ids found on B alone are wrong.')
    },
  }
}

/** A small run first, so that loading and compiling are not measured. */
export function afterWarmUp<Result>(find: (difference: Difference) => Promise<Result>): typeof find {
  return async (difference) => {
    await find({ n: 2000, d: 100, placement: 'scattered', seed: 0 })
    return find(difference)
  }
}
