import { afterEach, describe, expect, test, vi } from 'vitest'
import { Hasher } from '../../src/model/hash.js'
import { limits } from '../../src/model/limits.js'
import { tagOf } from '../../src/model/merge.js'
import { timeOf } from '../../src/model/version.js'
import { retireWriter } from '../../src/store/commit/writer.js'
import { closeAll, MemoryLink, pair, Replica, standardKey, testSecret } from '../support/pair.js'

afterEach(closeAll)

const dayMs = 24 * 3600 * 1000
const heldAt = (replica: Replica, key: string) => replica.store.records.ofKey(replica.store.collection('default'), key)

async function writeOnce(replica: Replica) {
  await replica.put('k', 'v')
  const [{ version }] = heldAt(replica, 'k')
  return { writer: version.author, time: timeOf(version) }
}

describe('the writer id', () => {
  test('stays through a restart and through a clock that says 1970, and its times keep rising', async () => {
    const a = new Replica('a')
    const first = await writeOnce(a)
    const restarted = new Replica('restarted', { copyOf: a, binding: 'a' })
    restarted.runtime.nowMs = 0
    const second = await writeOnce(restarted)
    expect(second.writer).toBe(first.writer)
    // It leaps ahead by chance, so that two copies of the store would not issue the same times.
    expect(second.time - first.time).toSatisfy((ms: number) => ms >= 1 && ms <= 2 ** 16)
    expect(await writeOnce(restarted)).toEqual({ writer: first.writer, time: second.time + 1 })
  })

  test('is renewed in a copy, when retired, and after a clock that was far ahead', async () => {
    const a = new Replica('a')
    const writers = [await writeOnce(a), await writeOnce(new Replica('copy', { copyOf: a }))]
    retireWriter(a.store.meta)
    a.runtime.nowMs += 400 * dayMs
    writers.push(await writeOnce(a))
    a.runtime.nowMs -= 400 * dayMs
    writers.push(await writeOnce(a))
    expect(new Set(writers.map(({ writer }) => writer)).size).toBe(4)
    expect(writers[3].time).toBe(a.runtime.nowMs)
  })
})

describe('commits', () => {
  test('writes that arrive together share a transaction, and one that is refused fails alone', async () => {
    const a = new Replica('a')
    const transaction = vi.spyOn(a.db, 'transaction')
    const results = await Promise.allSettled([
      a.put('k', '1'),
      a.write([
        { key: 'a', value: Buffer.from('lost') },
        { key: 'k', value: null, ifVersion: null },
      ]),
      a.put('k', '2'),
      a.put('k', '3', 'other'),
    ])
    expect(results.map((result) => result.status)).toEqual(['fulfilled', 'rejected', 'fulfilled', 'fulfilled'])
    expect(transaction).toHaveBeenCalledTimes(1)
    expect([a.valueOf('a'), a.valueOf('k')?.toString(), a.valueOf('k', 'other')?.toString()]).toEqual([
      undefined,
      '2',
      '3',
    ])
    expect(a.stored()).toHaveLength(1)
  })

  test('a commit that fails leaves the rows and the totals as they were, and tells no listener', async () => {
    const [a] = await pair(5)
    const before = { collection: a.store.collection('default'), hashes: a.hashes() }
    const listener = vi.fn()
    a.store.committed.listen(listener)
    a.db.exec("CREATE TEMP TRIGGER t BEFORE INSERT ON collections BEGIN SELECT RAISE(ABORT, 'no'); END")
    await expect(a.put(standardKey(1), 'new')).rejects.toMatchObject({ code: 'STORAGE_FAILED' })
    expect({ collection: a.store.collection('default'), hashes: a.hashes() }).toEqual(before)
    expect(listener).not.toHaveBeenCalled()
    a.db.exec('DROP TRIGGER t')
    await a.put(standardKey(1), 'new')
    expect(a.valueOf(standardKey(1))?.toString()).toBe('new')
  })

  test('a conditional write cannot erase a version that its caller has not seen', async () => {
    const [a, b] = await pair(0)
    await Promise.all([a.put('k', 'mine'), b.put('k', 'theirs')])
    const seen = tagOf(heldAt(a, 'k'))
    await a.receive([heldAt(b, 'k')[0].version])
    await expect(a.write([{ key: 'k', value: null, ifVersion: seen }])).rejects.toMatchObject({
      code: 'VERSION_MISMATCH',
    })
    await a.write([{ key: 'k', value: null, ifVersion: tagOf(heldAt(a, 'k')) }])
    expect(a.valueOf('k')).toBeNull()
  })
})

test('taking on a new secret rehashes everything or nothing', async () => {
  const [a] = await pair(2500)
  await a.put('k', null, 'other')
  const before = a.stored()
  const secret = Buffer.alloc(32, 9)
  await expect(a.store.adoptSecret(secret, () => a.db.exec('not SQL'))).rejects.toThrow(/failed/)
  const unchanged = new Replica('unchanged', { copyOf: a })
  expect([unchanged.store.secret, unchanged.hashes()]).toEqual([testSecret, before.map((one) => one.hash).sort()])

  await a.store.adoptSecret(secret, () => {})
  const hasher = new Hasher(secret, 'default')
  expect(a.stored().map((one) => [one.row, one.hash])).toEqual(before.map((one) => [one.row, hasher.hash(one.version)]))
  await unchanged.store.adoptSecret(secret, () => {})
  await unchanged.put('new', 'x')
  expect(await new MemoryLink(a, unchanged).sync()).toMatchObject({ recordsReceived: 1, recordsSent: 0 })
})

describe('a damaged record', () => {
  const damages = {
    value: "body = CAST(substr(body, 1, length(body) - 1) || '!' AS BLOB)",
    hash: "body = CAST(x'0000' || substr(body, 3) AS BLOB)",
    clock: "body = CAST(substr(body, 1, 10) || x'7f' || substr(body, 12) AS BLOB)",
    id: "id = x'000000000000'",
    key: "key = CAST(key || '!' AS BLOB)",
  }

  test.each(Object.entries(damages))(
    'in its %s is never served, and is forgotten when it returns',
    async (_, change) => {
      const [a, b] = await pair(20)
      a.db.exec(`UPDATE versions SET ${change} WHERE seq = 5`)
      expect(() => a.stored()).toThrow(/damaged/)
      await a.store.mend('default')
      expect([a.stored().length, a.store.collection('default').versions, a.store.damage.any]).toEqual([19, 19, true])
      expect(await new MemoryLink(a, b).sync()).toMatchObject({ recordsReceived: 1, recordsSent: 0 })
      expect([a.hashes(), a.store.damage.any]).toEqual([b.hashes(), false])
    },
  )

  test('can be overwritten', async () => {
    const [a] = await pair(20)
    a.db.exec(`UPDATE versions SET ${damages.value} WHERE seq = 5`)
    await a.put(standardKey(4), 'new')
    expect([a.valueOf(standardKey(4))?.toString(), a.store.damage.any]).toEqual(['new', false])
  })

  test('does not pass for mended when an older version of its key arrives', async () => {
    const [a, b] = await pair(20)
    await a.put(standardKey(4), 'newer')
    a.db.exec(`UPDATE versions SET ${damages.value} WHERE seq = 21`)
    await a.store.mend('default')
    await new MemoryLink(a, b).sync()
    expect(a.store.damage.keysIn(a.store.collection('default'))).toEqual([standardKey(4)])
  })
})

test('pieces resume at the first one missing, and always leave the last to be fetched', () => {
  const { store, runtime } = new Replica('a')
  const { pieceBytes } = limits
  const pieces = store.pieces
  const value = Buffer.from(runtime.randomBytes(4 * pieceBytes))
  const [hash, target] = ['h'.repeat(16), Buffer.alloc(value.length)]
  pieces.save(hash, 0, value.subarray(0, pieceBytes))
  pieces.save(hash, 2 * pieceBytes, value.subarray(2 * pieceBytes))
  expect(pieces.readInto(hash, target)).toBe(pieceBytes)
  pieces.save(hash, pieceBytes, value.subarray(pieceBytes, 2 * pieceBytes))
  expect(pieces.readInto(hash, target)).toBe(3 * pieceBytes)
  expect(target.compare(value, 0, 3 * pieceBytes, 0, 3 * pieceBytes)).toBe(0)
  expect(pieces.readInto('g'.repeat(16), target)).toBe(0)
  pieces.discard(hash)
  expect(pieces.readInto(hash, target)).toBe(0)
})
