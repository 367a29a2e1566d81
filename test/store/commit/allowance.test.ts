import { afterEach, expect, test } from 'vitest'
import { limits } from '../../../src/model/limits.js'
import { Allowance } from '../../../src/store/commit/allowance.js'
import { PeerOrigin } from '../../../src/store/commit/origin.js'
import { receiving } from '../../../src/store/commit/proposals.js'
import { closeAll, Replica } from '../../support/pair.js'

afterEach(closeAll)

const baseline = { key: 'k', value: Buffer.from('v'), author: null, clock: [], extensions: Buffer.alloc(0) }

test('each greedy member gets half of what is left, and the node keeps its own room', () => {
  const allowance = new Allowance(new Replica('a').store.meta, 0)
  const takenBy = (origin) => {
    const before = allowance.total
    expect(() => {
      for (let i = 0; i <= limits.maxCollectionsWithPeers; i++) {
        allowance.check(origin)
        allowance.charge(origin)
      }
    }).toThrow(/all of its share/)
    return allowance.total - before
  }
  expect(['a', 'b', 'c'].map((peer) => takenBy(new PeerOrigin(peer, true)))).toEqual([100_000, 50_000, 25_000])
  expect(() => allowance.check(undefined)).not.toThrow()
})

test("a member's share is counted over commits, and once it is used up its old collections still take records", async () => {
  const { store } = new Replica('a')
  const bring = (peer, name, key = 'k') =>
    store.commit(name, () => receiving([{ ...baseline, key }]), new PeerOrigin(peer, true))
  store.meta.set('created/greedy', limits.maxCollectionsWithPeers - 4)
  await bring('greedy', 'logs/1')
  await bring('greedy', 'logs/2')
  await expect(bring('greedy', 'logs/3')).rejects.toMatchObject({ code: 'LIMIT_EXCEEDED' })
  await Promise.all([bring('greedy', 'logs/1', 'other'), bring('modest', 'logs/4')])
  expect(store.collections().map(({ name, keys }) => [name, keys])).toEqual([
    ['logs/1', 2],
    ['logs/2', 1],
    ['logs/4', 1],
  ])
})
