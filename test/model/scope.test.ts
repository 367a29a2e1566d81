import fc from 'fast-check'
import { expect, test } from 'vitest'
import { ScopeIndex } from '../../src/model/scope-index.js'
import { Scope } from '../../src/model/scope.js'
import { seeded } from './arbitraries.js'

const patterns = ['*', 'a', 'ab', 'a/*', 'ab/*', 'a/b', 'a/b/*', 'a/b/c', 'a/', 'b/*', 'a*']
const names = [...patterns, 'a/x', 'ab/x', 'a/b/x', 'b', 'b/x', 'x']
const anyPatterns = fc.subarray(patterns, { maxLength: 4 })
const matches = (pattern, name) =>
  pattern === '*' || pattern === name || (pattern.endsWith('/*') && name.startsWith(pattern.slice(0, -1)))
const modelOf = (some) => names.filter((name) => some.some((pattern) => matches(pattern, name)))
const coveredBy = (scope) => names.filter((name) => scope.covers(name))

test('scopes combine as the sets of their names do', () => {
  const property = fc.property(anyPatterns, anyPatterns, (some, others) => {
    const [a, b] = [some, others].map((list) => Scope.ofPatterns(list))
    const common = modelOf(some).filter((name) => modelOf(others).includes(name))
    expect(coveredBy(a)).toEqual(modelOf(some))
    expect(coveredBy(a.and(b))).toEqual(common)
    expect(coveredBy(a.or(b))).toEqual(modelOf([...some, ...others]))
    expect([a.overlaps(b), a.contains(b)]).toEqual([common.length > 0, common.length === modelOf(others).length])
  })
  fc.assert(property, { ...seeded, numRuns: 500 })
})

test('a list of protocol 1 holds names only, and an empty one is all', () => {
  expect(coveredBy(Scope.ofList(['a/*', '*']))).toEqual(['*', 'a/*'])
  expect(coveredBy(Scope.ofList([]))).toEqual(names)
})

test('the index finds each item that a walk finds, once', () => {
  const property = fc.property(fc.array(fc.tuple(fc.nat(4), anyPatterns)), anyPatterns, (changes, asked) => {
    const [index, model] = [new ScopeIndex(), new Map()]
    for (const [item, some] of changes) {
      index.set(item, Scope.ofPatterns(some))
      model.set(item, modelOf(some))
    }
    const walk = (wanted) =>
      [...model.keys()].filter((item) => wanted.some((name) => model.get(item).includes(name))).sort((a, b) => a - b)
    for (const name of names) expect([...index.covering(name)].sort((a, b) => a - b)).toEqual(walk([name]))
    expect([...index.overlapping(Scope.ofPatterns(asked))].sort((a, b) => a - b)).toEqual(walk(modelOf(asked)))
  })
  fc.assert(property, { ...seeded, numRuns: 200 })
})
