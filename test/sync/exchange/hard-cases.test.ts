import { afterEach, describe, expect, test } from 'vitest'
import { limits } from '../../../src/model/limits.js'
import { Pieces } from '../../../src/store/tables/pieces.js'
import { BusyError } from '../../../src/sync/wire/aborts.js'
import { decodeFrame, type Message } from '../../../src/sync/wire/frames.js'
import { keysLacking } from '../../fuzz/busy-exchanges.js'
import { closeAll, MemoryLink, pair, range, Replica, standardKey, standardWrites } from '../../support/pair.js'

afterEach(closeAll)

function watch(see: (message: Message, fromDialler: boolean) => unknown) {
  const tap = async (frame: Uint8Array, fromDialler: boolean) => {
    await see(decodeFrame(frame).message!, fromDialler)
  }
  return { tap }
}

describe.each(['iblt', 'bloom', 'stream'] as const)('by %s', (forcedMethod) => {
  test.each([0, 2, 5])('an exchange ends, and delivers its view, under writes that never stop (%i)', async (seed) => {
    const [a, b] = await pair(300, 100 + seed * 60, 400 - seed * 60, { forcedMethod })
    const atStart = [...a.stored(), ...b.stored()]
    let opens = 0
    let appended = 0
    const overwrite = async (side: Replica) => {
      const indexes = [...range(0, 10 * seed).map(() => side.runtime.below(800)), 1000 + appended++]
      await side.write([
        ...standardWrites(side.runtime, indexes),
        { key: standardKey(side.runtime.below(800)), value: null },
      ])
    }
    const link = new MemoryLink(
      a,
      b,
      watch(({ kind }) => {
        opens += Number(kind === 'open')
        // A receipt travels after the exchange has ended.
        return Promise.all(kind === 'receipt' ? [] : [a, b].map(overwrite))
      }),
    )
    await link.sync()
    expect(opens).toBe(1)
    expect([keysLacking(a, atStart), keysLacking(b, atStart)]).toEqual([[], []])
    await new MemoryLink(a, b).sync()
    expect(a.hashes()).toEqual(b.hashes())
  })

  test('a version that vanishes before it is sent is replaced by its successor', async () => {
    const [a, b] = await pair(50, 0, 1, { forcedMethod })
    const link = new MemoryLink(
      a,
      b,
      watch(({ kind }) => kind === 'plan' && b.put(standardKey(50), 'successor')),
    )
    expect((await link.sync()).methods).toEqual([forcedMethod])
    expect(a.valueOf(standardKey(50))?.toString()).toBe('successor')
  })

  test('a cut link keeps the batches that arrived', async () => {
    const [a, b] = await pair(0, 0, 3000, { forcedMethod })
    let batches = 0
    const link: MemoryLink = new MemoryLink(
      a,
      b,
      watch(({ kind }) => kind === 'records' && ++batches === 3 && link.cut()),
    )
    await expect(link.sync()).rejects.toMatchObject({ code: 'UNREACHABLE' })
    const kept = a.hashes().length
    expect(kept).toBeGreaterThan(0)
    expect(await new MemoryLink(a, b).sync()).toMatchObject({
      recordsSent: forcedMethod === 'stream' ? kept : 0,
      recordsReceived: 3000 - kept,
    })
  })
})

describe('colliding ids', () => {
  test.each([undefined, 'iblt', 'bloom'] as const)(
    'are told apart by one salted exchange (%s)',
    async (forcedMethod) => {
      for (const idBits of [2, 8, 10]) {
        const [a, b] = await pair(500, 30, 30, { idBits, forcedMethod })
        const salted: boolean[] = []
        await new MemoryLink(
          a,
          b,
          watch((it) => it.kind === 'open' && salted.push(it.body.salt.length > 0)),
        ).sync()
        expect(salted).toEqual([false, true])
        expect(a.hashes()).toHaveLength(560)
        expect(a.hashes()).toEqual(b.hashes())
      }
    },
  )

  test('a peer is answered one salted exchange, and the next only after a pause', async () => {
    const [a, b] = await pair(50)
    const { exchanges } = new MemoryLink(a, b).syncs[0]
    const openSalted = async (key: string) => {
      await b.put(key, 'v')
      a.runtime.skippedMs += 1e9
      return (await exchanges.open({ collection: 'default', salt: Buffer.from(key), dryRun: false })).error
    }
    const stopped = performance.now()
    b.runtime.monotonicMs = () => stopped + b.runtime.skippedMs
    expect(await openSalted('first')).toBeUndefined()
    expect(await openSalted('second')).toBeInstanceOf(BusyError)
    b.runtime.skippedMs += 2000
    expect(await openSalted('third')).toBeUndefined()
  })
})

describe('large values', () => {
  test('go after the small records of both sides', async () => {
    const [a, b] = await pair(10, 50, 50)
    for (const side of [a, b]) await side.put(`0/${side.name}`, side.runtime.randomBytes(limits.pieceBytes + 1))
    const kinds: string[] = []
    await new MemoryLink(
      a,
      b,
      watch(({ kind }) => kinds.push(kind)),
    ).sync()
    expect(kinds.lastIndexOf('records')).toBeLessThan(kinds.indexOf('offer'))
    expect(kinds.filter((kind) => kind === 'piece')).toHaveLength(4)
    expect(a.hashes()).toEqual(b.hashes())
  })

  test('resume by offset, with another peer', async () => {
    const [a, b] = await pair(10)
    await b.put('large', b.runtime.randomBytes(10 * limits.pieceBytes))
    let pieces = 0
    const link: MemoryLink = new MemoryLink(
      a,
      b,
      watch(({ kind }) => kind === 'piece' && ++pieces === 7 && link.cut()),
    )
    await expect(link.sync()).rejects.toMatchObject({ code: 'UNREACHABLE' })
    pieces = 0
    await new MemoryLink(
      a,
      new Replica('c', { copyOf: b }),
      watch(({ kind }) => kind === 'piece' && pieces++),
    ).sync()
    expect(pieces).toBe(4)
    expect(a.hashes()).toEqual(b.hashes())
    expect(a.db.aggregate('SELECT count(*) FROM pieces')).toEqual([0])
  })

  test('are fetched afresh, with no blame on the sender, if the saved pieces were wrong', async () => {
    const [a, b] = await pair(10)
    await b.put('large', b.runtime.randomBytes(3 * limits.pieceBytes))
    const [{ hash }] = b.store.records.ofKey(b.store.collection('default'), 'large')
    new Pieces(a.db).save(hash, 0, Buffer.alloc(limits.pieceBytes))
    const link = new MemoryLink(a, b)
    await link.sync()
    expect([a.hashes(), link.endedBy]).toEqual([b.hashes(), undefined])
  })

  test('are replaced by their tombstone if they are deleted while they wait', async () => {
    const [a, b] = await pair(10, 1, 1, { stallMs: 5000 })
    await a.put('large', a.runtime.randomBytes(2 * limits.pieceBytes))
    let turns = 0
    await new MemoryLink(
      a,
      b,
      watch(({ kind }) => kind === 'turn' && ++turns === 1 && a.put('large', null)),
    ).sync()
    expect(b.valueOf('large')).toBeNull()
  })

  test('stay home once overwritten', async () => {
    const a = new Replica('a')
    await a.put('large', a.runtime.randomBytes(4 * limits.pieceBytes))
    const b = new Replica('b', { copyOf: a, forcedMethod: 'stream' })
    await a.put('other', 'x')
    await b.put('large', null)
    expect((await new MemoryLink(a, b).sync()).recordBytes).toBeLessThan(1000)
    expect(a.valueOf('large')).toBeNull()
  })
})
