import { afterEach, describe, expect, test, vi } from 'vitest'
import { limits } from '../../../src/model/limits.js'
import { decodeFrame } from '../../../src/sync/wire/frames.js'
import { closeAll, MemoryLink, range, Replica, standardKey } from '../../support/pair.js'
import { editedText, prose } from '../../support/text.js'

afterEach(closeAll)

const bytesOf = ({ findingBytes, recordBytes }: { findingBytes: number; recordBytes: number }) =>
  findingBytes + recordBytes

/** Replicas that all hold these values. */
async function holding(values: (a: Replica) => Uint8Array[], count = 2) {
  const replicas = range(0, count).map((i) => new Replica(`replica ${i}`))
  await replicas[0].write(values(replicas[0]).map((value, i) => ({ key: standardKey(i), value })))
  for (const other of replicas.slice(1)) await new MemoryLink(replicas[0], other).sync()
  return replicas
}

const documents = (count: number) => (a: Replica) => range(0, count).map(() => prose(a.runtime, 40))
const edit = (replica: Replica, indexes: number[]) =>
  replica.write(
    indexes.map(standardKey).map((key) => ({ key, value: editedText(replica.runtime, replica.valueOf(key)!) })),
  )

async function costOf(dialler: Replica, listener: Replica, options = {}) {
  const costs = await new MemoryLink(dialler, listener, options).sync()
  expect(dialler.hashes()).toEqual(listener.hashes())
  return bytesOf(costs)
}

describe('ordinary values', () => {
  test.each([1, 4])('go as edits across %i versions, whichever side dials, and over a second hop', async (versions) => {
    const [a, b, c, old] = await holding(documents(300), 4)
    for (let left = versions; left > 0; left--) await edit(a, range(0, 100, 3))
    const whole = await costOf(a, old, { protocol: 1 })
    const share = versions === 1 ? 0.08 : 0.22
    expect(whole).toBeGreaterThan(100 * 1200)
    expect(await costOf(a, b)).toBeLessThan(share * whole)
    expect(await costOf(c, b)).toBeLessThan(share * whole)
  })

  test('go as edits to a reader, whichever side dials', async () => {
    const [a, b, c] = await holding(documents(100), 3)
    await edit(a, range(0, 30))
    expect(await costOf(a, b, { reader: b })).toBeLessThan(5000)
    expect(await costOf(c, a, { reader: c })).toBeLessThan(5000)
  })

  test('go whole where the peer holds no base, or another', async () => {
    const [a, b] = await holding(documents(50))
    for (let left = 10; left > 0; left--) await edit(a, range(0, 5))
    await edit(a, range(5, 10))
    await edit(b, range(10, 10))
    await costOf(a, b)
    expect(a.store.collection('default').conflicts).toBe(5)
  })

  test('are not believed if a damaged list gives other bytes', async () => {
    const [a, b] = await holding((first) => [first.runtime.randomBytes(2000), ...documents(20)(first)])
    const key = standardKey(0)
    await a.put(key, Buffer.concat([a.valueOf(key)!.subarray(1), Buffer.alloc(1)]))
    // The copy now starts at 0, and not at 1.
    a.db.run(`UPDATE edits SET lists = CAST(substr(lists, 1, length(lists) - 3) || x'00' || substr(lists, -2) AS BLOB)`)
    expect(await costOf(a, b)).toBeGreaterThan(2000)
  })

  test('cost what they did before if they are new throughout', async () => {
    const [a, b, old] = await holding((first) => range(0, 200).map(() => first.runtime.randomBytes(1000)), 3)
    await a.write(range(0, 50).map((i) => ({ key: standardKey(i), value: a.runtime.randomBytes(1000) })))
    const recordBytes = async (other: Replica, protocol: number) =>
      (await new MemoryLink(a, other, { protocol }).sync()).recordBytes
    expect(await recordBytes(b, 2)).toBe(await recordBytes(old, 1))
    expect(a.db.aggregate('SELECT count(*) FROM edits')).toEqual([0])
  })

  test('leave no list behind when they are deleted', async () => {
    const [a] = await holding(documents(3), 1)
    await edit(a, range(0, 3))
    await a.put(standardKey(0), null)
    expect(a.db.aggregate('SELECT count(*) FROM edits')).toEqual([2])
  })
})

describe('live pushes', () => {
  const untilEqual = (...replicas: Replica[]) =>
    vi.waitFor(
      () => expect(new Set(replicas.map((one) => one.store.collection('default').digest)).size).toBe(1),
      10_000,
    )
  const sentBy = (replica: Replica) => replica.replicator.traffic.sentBytes

  test('are edits, and so is what a neighbour passes on', async () => {
    const [a, b, c] = await holding(documents(3), 3)
    const links = [new MemoryLink(a, b, { live: true }), new MemoryLink(b, c, { live: true })]
    await vi.waitFor(() => expect(links.every(({ syncs }) => syncs[0].agreement.inSync)).toBe(true), 10_000)
    const before = [a, b].map(sentBy)
    await edit(a, [0])
    await untilEqual(a, b, c)
    expect(Math.max(sentBy(a) - before[0], sentBy(b) - before[1])).toBeLessThan(400)
  })

  test('are asked for whole where the base is missing, with no exchange', async () => {
    const [a, b] = await holding(documents(3))
    let pushes = 0
    const tap = (frame: Uint8Array) => {
      const { message } = decodeFrame(frame)
      // The first write's push is replaced by a frame that nobody knows.
      return message?.kind === 'push' && ++pushes === 1 ? [Uint8Array.of(0xfa, 0x07, 0)] : undefined
    }
    const link = new MemoryLink(a, b, { live: true, tap })
    await vi.waitFor(() => expect(link.syncs[0].agreement.inSync).toBe(true), 10_000)
    const exchanged = b.replicator.totals.recordsReceived
    await a.put(standardKey(0), a.runtime.randomBytes(5000))
    await a.put(standardKey(0), Buffer.concat([a.valueOf(standardKey(0))!, Buffer.from('more')]))
    await untilEqual(a, b)
    expect([pushes, b.replicator.totals.recordsReceived]).toEqual([3, exchanged])
  })
})

describe('large values', () => {
  const key = standardKey(0)
  const inserted = (value: Uint8Array, at: number, bytes: Uint8Array) =>
    Buffer.concat([value.subarray(0, at), bytes, value.subarray(at)])

  test('cost a few chunks for a changed byte, wherever it is, and less for the same value again', async () => {
    const [a, b] = await holding((first) => [first.runtime.randomBytes(1_000_000)])
    for (const at of [0, 333_333, 600_000, 999_999]) {
      const value = Buffer.from(a.valueOf(key)!)
      value[at] ^= 1
      await a.put(key, value)
      expect(await (at % 2 === 0 ? costOf(a, b) : costOf(b, a))).toBeLessThan(14_000)
    }
    await a.put(key, a.valueOf(key)!)
    expect(await costOf(a, b)).toBeLessThan(1500)
  })

  test('go by chunks where most of their content repeats', async () => {
    const [a, b] = await holding((first) => [
      inserted(Buffer.alloc(900_000), 400_000, first.runtime.randomBytes(200_000)),
    ])
    await a.put(key, inserted(inserted(a.valueOf(key)!, 500_000, Buffer.from('one')), 100_000, Buffer.from('two')))
    expect(await costOf(a, b)).toBeLessThan(20_000)
  })

  test('go on by chunks after a cut', async () => {
    const [a, b] = await holding((first) => [first.runtime.randomBytes(8 * limits.pieceBytes)])
    const fresh = a.runtime.randomBytes(3 * limits.pieceBytes)
    await a.put(key, Buffer.concat([fresh, a.valueOf(key)!]))
    let pieces = 0
    const link: MemoryLink = new MemoryLink(a, b, {
      tap: (frame) => void (decodeFrame(frame).message?.kind === 'piece' && ++pieces === 6 && link.cut()),
    })
    await expect(link.sync()).rejects.toMatchObject({ code: 'UNREACHABLE' })
    await link.cut()
    expect(await costOf(a, b)).toBeLessThan(20_000)
  })

  test('cost a few bytes more than before if they are new throughout', async () => {
    const [a, b, old] = await holding((first) => [first.runtime.randomBytes(500_000)], 3)
    await a.put(key, a.runtime.randomBytes(500_000))
    let offers = 0
    const tap = (frame) => void (offers += Number(decodeFrame(frame).message?.kind === 'offer'))
    const before = await new MemoryLink(a, old, { protocol: 1 }).sync()
    const now = await new MemoryLink(a, b, { tap }).sync()
    // The stale side may offer its value too. Each offer has its samples, and with them a longer length prefix.
    expect([1, 2]).toContain(offers)
    expect(now.recordBytes - before.recordBytes).toBe(offers * (66 + 1))
  })
})
