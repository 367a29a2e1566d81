import fc from 'fast-check'
import { expect, test } from 'vitest'
import { clockAfter, dominates, weightOf } from '../../src/model/clock.js'
import type { Hashed } from '../../src/model/hash.js'
import { merge, ranked, tagOf } from '../../src/model/merge.js'
import { timeOf } from '../../src/model/version.js'
import { hashed, rivalVersion, seeded, survivorsOf } from './arbitraries.js'

const history = fc.array(rivalVersion(fc.constant('k')), { minLength: 1, maxLength: 6 })
const state = history.map((versions) => merge([], versions.map(hashed)))
const hashes = (survivors: readonly Hashed[]) => survivors.map((one) => one.hash).sort()

test('merging keeps exactly the versions that nothing supersedes', () => {
  fc.assert(
    fc.property(history, (all) => {
      expect(hashes(merge([], all.map(hashed)))).toEqual(survivorsOf(all))
    }),
    seeded,
  )
})

test('merging is commutative, associative and idempotent', () => {
  fc.assert(
    fc.property(state, state, state, (a, b, c) => {
      expect(hashes(merge(a, b))).toEqual(hashes(merge(b, a)))
      expect(hashes(merge(merge(a, b), c))).toEqual(hashes(merge(a, merge(b, c))))
      expect(merge(a, a)).toBe(a)
    }),
    seeded,
  )
})

test('the ranking and the tag are the same in any order of arrival', () => {
  const orders = history.chain((all) => fc.tuple(fc.constant(all), fc.shuffledSubarray(all, { minLength: all.length })))
  fc.assert(
    fc.property(orders, (both) => {
      const [a, b] = both.map((order) => merge([], order.map(hashed)))
      expect(ranked(a)).toEqual(ranked(b))
      expect(tagOf(a)).toBe(tagOf(b))
    }),
    seeded,
  )
})

test('the winner is the latest value, or a tombstone only if there is no value', () => {
  fc.assert(
    fc.property(state, (held) => {
      const values = held.filter((one) => one.version.value !== null)
      const rivals = values.length > 0 ? values : held
      expect(rivals).toContain(ranked(held)[0])
      expect(timeOf(ranked(held)[0].version)).toBe(Math.max(...rivals.map((one) => timeOf(one.version))))
    }),
    seeded,
  )
})

test('a write supersedes and outweighs all that it has seen, whatever its wall clock says', () => {
  fc.assert(
    fc.property(
      history,
      fc.constantFrom('aaaaaaaa', 'newcomer'),
      fc.integer({ min: 1, max: 5 }),
      (seen, writer, time) => {
        const clocks = seen.map((version) => version.clock)
        const next = clockAfter(clocks, writer, time)
        return clocks.every((clock) => dominates(next, clock) && weightOf(next) > weightOf(clock))
      },
    ),
    seeded,
  )
})
