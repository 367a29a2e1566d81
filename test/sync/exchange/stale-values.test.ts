import { afterEach, describe, expect, test } from 'vitest'
import { closeAll, MemoryLink, range, Replica, standardWrites } from '../../support/pair.js'

afterEach(closeAll)

async function write(replica: Replica, indexes: number[], apartMs: number) {
  const writes = standardWrites(replica.runtime, indexes)
  if (apartMs === 0) return replica.write(writes)
  for (const one of writes) {
    replica.runtime.nowMs += 1 + replica.runtime.below(2 * apartMs)
    await replica.write([one])
  }
}

const hourMs = 3600 * 1000
const scattered = (from: number, count: number) => range(from, count).map((i) => (i * 617) % 1000)

describe.each([
  { writes: 'in one commit', apartMs: 0 },
  { writes: 'one by one', apartMs: 1000 },
])('with writes made $writes', ({ apartMs }) => {
  test.each([
    { updaters: 'the first writer', ofA: 400, ofB: 0, clockOfB: 'right' },
    { updaters: 'another writer', ofA: 0, ofB: 400, clockOfB: 'right' },
    { updaters: 'both', ofA: 200, ofB: 200, clockOfB: 'right' },
    { updaters: 'a writer whose clock says 1970', ofA: 0, ofB: 400, clockOfB: '1970' },
    { updaters: 'both, one in 1970', ofA: 200, ofB: 200, clockOfB: '1970' },
    { updaters: 'a writer in 1970, for the second time', ofA: 0, ofB: 400, clockOfB: '1970', again: true },
  ])('at most 2% arrive superseded after updates by $updaters', async ({ ofA, ofB, clockOfB, again }) => {
    const a = new Replica('a')
    // Old writes lie much further apart than the updates do.
    await write(a, range(0, 1000), 1000 * apartMs)
    const b = new Replica('b', { copyOf: a })
    b.runtime.nowMs = clockOfB === '1970' ? 0 : a.runtime.nowMs + hourMs
    if (again) {
      await write(b, scattered(ofA, ofB), apartMs)
      await new MemoryLink(a, b).sync()
    }
    await write(a, scattered(0, ofA), apartMs)
    await write(b, scattered(ofA, ofB), apartMs)
    for (const order of [
      [a, b],
      [b, a],
    ]) {
      const sides = order.map((copyOf) => new Replica(copyOf.name, { copyOf }))
      await new MemoryLink(sides[0], sides[1]).sync()
      const [first, second] = sides.map(({ replicator }) => replicator.totals)
      expect(sides[0].hashes()).toEqual(sides[1].hashes())
      expect(first.recordsReceived + second.recordsReceived - (ofA + ofB)).toBeLessThanOrEqual(0.02 * (ofA + ofB))
    }
  })
})
