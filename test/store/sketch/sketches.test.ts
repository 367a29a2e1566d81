import { afterEach, expect, test } from 'vitest'
import { Digest } from '../../../src/model/hash.js'
import { Scope } from '../../../src/model/scope.js'
import { closeAll, MemoryLink, pair, range, Replica, standardWrites } from '../../support/pair.js'

afterEach(closeAll)

test("a small collection's sketch goes with its exchange, and a larger one's stays", async () => {
  const [a, b] = await pair(1000)
  await Promise.all([a.put('k', 'v'), a.put('a', 'v', 'small'), b.put('b', 'v', 'small')])
  expect(await new MemoryLink(a, b).sync()).toMatchObject({ recordsSent: 2, recordsReceived: 1 })
  for (const { sketched } of [a, b]) {
    expect(['small', 'default'].map((name) => sketched.sketches.peek(name)?.index.size)).toEqual([undefined, 1001])
  }
})

test("a scope's digest is that of its collections, also once it is kept and they change", async () => {
  const a = new Replica('a')
  const scopes = [['*'], ['a/*'], ['a/1/*', 'b'], ['a/1/7', 'c/*']].map((patterns) => Scope.ofPatterns(patterns))
  for (const first of [0, 150, 100]) {
    const names = [...range(first, 150).map((i) => `a/${i % 2}/${i}`), 'a', 'a0', 'b']
    await Promise.all(names.map((name) => a.write(standardWrites(a.runtime, [first]), name)))
    for (const scope of scopes) {
      const within = a.store.collections().filter(({ name }) => scope.covers(name))
      expect(new Set(a.store.collections(scope))).toEqual(new Set(within))
      expect(a.store.digestOf(scope)).toBe(new Digest(...within.map(({ digest }) => digest)).value)
    }
  }
})
