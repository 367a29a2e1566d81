import { afterEach, describe, expect, test, vi } from 'vitest'
import { Directory } from '../../../src/membership/directory.js'
import { conditionIn, extensionsFor } from '../../../src/model/extensions.js'
import { isConflict, tagOf } from '../../../src/model/merge.js'
import { LocalData } from '../../../src/node/data/local-data.js'
import { inspect } from '../../../src/node/recovery/verify.js'
import { VersionTable } from '../../../src/store/tables/version-table.js'
import { closeAll, MemoryLink, pair, Replica } from '../../support/pair.js'

afterEach(async () => {
  vi.restoreAllMocks()
  await closeAll()
})

const heldAt = (replica: Replica) => replica.store.records.ofKey(replica.store.collection('default'), 'k')
const dataOf = ({ store, runtime }: Replica) =>
  new LocalData({ store, runtime, checkMayWrite() {}, roster: () => new Directory(), polls: false })
const replace = (replica: Replica, value: string | null) =>
  replica.write([{ key: 'k', value: value === null ? null : Buffer.from(value), ifVersion: tagOf(heldAt(replica)) }])
const conflictsAt = (replica: Replica) => replica.store.collection('default').conflicts
const isVerified = async (replica: Replica) => (await inspect(replica.db.path, undefined)).result.ok

async function counters() {
  const [a, b] = await pair(0)
  const link = new MemoryLink(a, b)
  await a.put('k', '0')
  await link.sync()
  const apart = async (onA: () => Promise<unknown>, onB: () => Promise<unknown>) => {
    await Promise.all([onA(), onB()])
    const [ofA, ofB] = [a, b].map((replica) => heldAt(replica).map(({ version }) => version))
    await Promise.all([a.receive(ofB), b.receive(ofA)])
    expect([heldAt(a).length, conflictsAt(b), isConflict(heldAt(a))]).toEqual([2, conflictsAt(a), conflictsAt(a) > 0])
    return conflictsAt(a)
  }
  await link.cut()
  return { a, b, apart }
}

describe('concurrent writes of one value', () => {
  test.each(['1', null])(
    'conflict if both were conditional (%s), until both sides settle that alike',
    async (value) => {
      const { a, b, apart } = await counters()
      const both = (next: string | null) =>
        apart(
          () => replace(a, next),
          () => replace(b, next),
        )
      expect(await both(value)).toBe(1)
      expect((await dataOf(a).conflicts('default', {})).items).toMatchObject([{ key: 'k', versions: { length: 2 } }])
      expect(await isVerified(a)).toBe(true)
      expect(await both('2')).toBe(0)
      expect(await both('3')).toBe(1)
    },
  )

  test('do not conflict if either was unconditional', async () => {
    const { a, b, apart } = await counters()
    expect(
      await apart(
        () => replace(a, '1'),
        () => b.put('k', '1'),
      ),
    ).toBe(0)
    expect(
      await apart(
        () => a.put('k', '2'),
        () => b.put('k', '2'),
      ),
    ).toBe(0)
  })

  test('conflict if one is a settlement and the other went on from one side alone', async () => {
    const { a, b, apart } = await counters()
    await Promise.all([replace(a, '1'), replace(b, '1')])
    await a.receive([heldAt(b)[0].version])
    expect(
      await apart(
        () => replace(a, '2'),
        () => replace(b, '2'),
      ),
    ).toBe(1)
  })
})

test('totals that the first release saved are right for a reader and for the owner, who counts them once', async () => {
  const { a, b, apart } = await counters()
  await apart(
    () => replace(a, '1'),
    () => replace(b, '1'),
  )
  // The first release checks this column against its own count, and knows nothing of the entry.
  expect(a.db.aggregate('SELECT conflicts FROM collections')).toEqual([0])
  for (const asLeft of [
    () => a.store.meta.delete('ties/1'),
    () => a.store.meta.set('ties/1', ['an older digest', 7]),
  ]) {
    asLeft()
    expect(await isVerified(a)).toBe(true)
    const upgraded = new Replica('upgraded', { copyOf: a })
    const scan = vi.spyOn(VersionTable.prototype, 'contestedKeys')
    expect([conflictsAt(upgraded), conflictsAt(new Replica('again', { copyOf: upgraded }))]).toEqual([1, 1])
    expect(scan).not.toHaveBeenCalled()
    scan.mockRestore()
    await replace(upgraded, '2')
    expect([conflictsAt(upgraded), await isVerified(upgraded)]).toEqual([0, true])
  }
})

test('the condition is found among fields of later releases, and in nothing that does not parse', () => {
  const read = (hex: string) => conditionIn(Buffer.from(hex, 'hex'))
  expect(
    [extensionsFor('update'), extensionsFor('settlement')].map((bytes) => Buffer.from(bytes).toString('hex')),
  ).toEqual(['010100', '010101'])
  expect(['0202aaaa010100c80100', '010201ff'].map(read)).toEqual(['update', 'settlement'])
  expect(['', '0100', '010102', '01010002', 'cafe'].map(read)).toEqual(Array(5).fill(undefined))
})

test('a delete makes no collection, and its version serves as a condition', async () => {
  const a = new Replica('a')
  const data = dataOf(a)
  const value = Buffer.from('v')
  const [gone] = await data.write('new', [{ key: 'k', value: null }])
  await expect(data.write('new', [{ key: 'k', value: null, ifVersion: 'other' }])).rejects.toMatchObject({
    code: 'VERSION_MISMATCH',
  })
  expect([a.store.collections(), a.store.deliveries.pending().size]).toEqual([[], 0])
  await data.write('new', [{ key: 'k', value, ifVersion: gone }])
  await expect(data.write('new', [{ key: 'k', value, ifVersion: gone }])).rejects.toMatchObject({
    code: 'VERSION_MISMATCH',
  })

  await Promise.all([data.write('later', [{ key: 'k', value }]), data.write('later', [{ key: 'k', value: null }])])
  expect(a.valueOf('k', 'later')).toBeNull()
})
