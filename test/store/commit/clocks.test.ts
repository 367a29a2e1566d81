import { afterEach, describe, expect, test } from 'vitest'
import { noBytes } from '../../../src/model/bytes.js'
import { limits } from '../../../src/model/limits.js'
import { isConflict, tagOf } from '../../../src/model/merge.js'
import { decodeVersion, encodeVersion, timeOf, type Version } from '../../../src/model/version.js'
import { maxWriterIds, retireWriter } from '../../../src/store/commit/writer.js'
import { closeAll, MemoryLink, pair, range, Replica } from '../../support/pair.js'

afterEach(closeAll)

const dayMs = 24 * 3600 * 1000
const lastTime = Number.MAX_SAFE_INTEGER
const full = limits.maxClockEntries
const heldAt = (replica: Replica) => replica.store.records.ofKey(replica.store.collection('default'), 'k')
const valuesAt = (replica: Replica) => heldAt(replica).map(({ version }) => version.value?.toString() ?? null)

function byWriters(from: number, count: number, time = 1000): Version {
  const clock = range(from, count).map((i) => ({ writer: String(i).padStart(8, '0'), time }))
  return { key: 'k', value: Buffer.from(`from ${from}`), author: clock[0].writer, clock, extensions: noBytes }
}

describe('a wall clock that jumps back', () => {
  test('to a fixed date at every boot takes two writer ids, and each write has the time of its moment', async () => {
    const a = new Replica('a')
    for (let boot = 0; boot < 30; boot++) {
      for (const nowMs of [Date.UTC(2025, 5, 1), Date.UTC(2026, 0, 1) + boot * dayMs]) {
        a.runtime.nowMs = nowMs
        await a.put('k', 'v')
        expect(timeOf(heldAt(a)[0].version) - nowMs).toBeLessThanOrEqual(boot + 1)
      }
    }
    expect(heldAt(a)[0].version.clock).toHaveLength(2)
  })

  test('further each time takes no more ids than the pool has, and a reset gives all of them up', async () => {
    const a = new Replica('a')
    for (let boot = 0; boot < 3 * maxWriterIds; boot++) {
      a.runtime.nowMs = Date.UTC(2030, 0, 1) - 2 * boot * dayMs
      await a.put('k', `${boot}`)
      expect(valuesAt(a)).toEqual([`${boot}`])
    }
    expect(heldAt(a)[0].version.clock).toHaveLength(maxWriterIds)
    retireWriter(a.store.meta)
    a.runtime.nowMs = Date.UTC(2030, 0, 1)
    await a.put('k', 'v')
    expect(heldAt(a)[0].version.clock).toHaveLength(maxWriterIds + 1)
  })
})

describe('a key can be written and deleted everywhere', () => {
  const ownAtLastTime = (own: string, others: number): Version => {
    const { clock, ...rest } = byWriters(0, others)
    return {
      ...rest,
      clock: [...clock, { writer: own, time: lastTime }].sort((a, b) => (a.writer < b.writer ? -1 : 1)),
    }
  }
  const histories: Record<string, (own: string) => Version[]> = {
    'with a full clock': () => [byWriters(0, full)],
    'with rivals that have too many writers between them': () => [0, 3000, 6000].map((from) => byWriters(from, 3000)),
    'with full rivals': () => [byWriters(0, full), byWriters(1, full)],
    "with others' times at their end": () => [byWriters(0, full - 1, lastTime)],
    'with its own time at its end': (own) => [ownAtLastTime(own, 1)],
    'with both': (own) => [ownAtLastTime(own, full - 1)],
  }

  test.each(Object.entries(histories))('%s', async (_, historyFor) => {
    const [a, b] = await pair(0)
    await a.put('other', 'v')
    const history = historyFor(a.stored()[0].version.author!)
    await Promise.all([a.receive(history), b.receive(history)])
    for (const value of ['new', null]) {
      await a.write([{ key: 'k', value: value && Buffer.from(value), ifVersion: tagOf(heldAt(a)) }])
      await b.receive(heldAt(a).map(({ version }) => decodeVersion(encodeVersion(version))))
      expect([new Set(valuesAt(b)), isConflict(heldAt(b))]).toEqual([new Set([value]), false])
    }
  })
})

test('concurrent writes over a full clock are still a conflict, however many each side makes', async () => {
  const [a, b] = await pair(0)
  await Promise.all([a, b].map((replica) => replica.receive([byWriters(0, full)])))
  for (const value of ['a1', 'a2', 'a3']) await a.put('k', value)
  await b.put('k', 'b1')
  await new MemoryLink(a, b).sync()
  expect(new Set(valuesAt(a))).toEqual(new Set(['a3', 'b1']))
})

test('the one clock that nothing can dominate is refused by name', async () => {
  const a = new Replica('a')
  await a.receive([byWriters(0, full, lastTime)])
  await expect(a.put('k', null)).rejects.toMatchObject({
    code: 'LIMIT_EXCEEDED',
    message: expect.stringContaining('last time'),
  })
})
