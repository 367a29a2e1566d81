import fc from 'fast-check'
import { afterEach, expect, test } from 'vitest'
import { toggleId } from '../../src/filters/iblt/cells.js'
import { ParityEstimator } from '../../src/filters/iblt/estimator.js'
import { Digest, idOf } from '../../src/model/hash.js'
import type { Version } from '../../src/model/version.js'
import { rangeOf } from '../../src/store/tables/records.js'
import { anyBytes, awkwardKeys, hashed, rivalVersion, seeded, survivorsOf } from '../model/arbitraries.js'
import { closeAll, range, Replica, standardWrites } from '../support/pair.js'

afterEach(closeAll)

const key = fc.constantFrom(...awkwardKeys)
const step = fc.oneof(
  fc.record({ writes: fc.array(fc.record({ key, value: fc.option(anyBytes) }), { maxLength: 4 }) }),
  fc.record({ arrivals: fc.array(rivalVersion(key), { maxLength: 8 }) }),
)

async function expectSketchOfRows(replica: Replica) {
  const { sketches } = replica.sketched
  await sketches.load('default')
  const sketch = sketches.peek('default')!
  const stored = replica.stored()
  const cells = new Uint32Array(sketch.cells.words.length)
  const estimator = new ParityEstimator()
  for (const id of new Set(stored.map((one) => sketches.idOf(one.hash)))) {
    toggleId(cells, 0, id)
    estimator.toggle(id)
  }
  expect(Buffer.from(sketch.cells.words.buffer).equals(Buffer.from(cells.buffer))).toBe(true)
  expect(sketch.estimator.toBytes(32)).toEqual(estimator.toBytes(32))
  expect(sketch.index.size).toBe(stored.length)
  expect(stored.every(({ hash, row }) => sketch.holds(sketches.idOf(hash), row))).toBe(true)
}

function totalsOf(model: Map<string, Version[]>) {
  const held = [...model.values()]
  const all = held.flat()
  return {
    digest: new Digest(...all.map((version) => hashed(version).hash)).value,
    versions: all.length,
    keys: held.filter((versions) => versions.some((version) => version.value !== null)).length,
    conflicts: held.filter((versions) => new Set(versions.map(({ value }) => value?.join())).size > 1).length,
    bytes: all.reduce((sum, { key, value }) => sum + Buffer.byteLength(key) + (value?.length ?? 0), 0),
  }
}

test('the store behaves as a Map of surviving versions, before and after it is opened again', async () => {
  const steps = fc.array(step, { maxLength: 16, size: 'max' })
  const property = fc.asyncProperty(
    steps,
    fc.constantFrom(4, 48),
    fc.integer({ min: 1, max: 6 }),
    async (all, idBits, rows) => {
      const replica = new Replica('a', { idBits })
      const model = new Map<string, Version[]>()
      for (const one of all) {
        if ('writes' in one) {
          await replica.write(one.writes)
          for (const [key, value] of new Map(one.writes.map((write) => [write.key, write.value]))) {
            const [{ version }] = replica.store.records.ofKey(replica.store.collection('default'), key)
            expect(version.value).toEqual(value)
            expect(survivorsOf([...(model.get(key) ?? []), version])).toEqual([hashed(version).hash])
            model.set(key, [version])
          }
          continue
        }
        await replica.receive(one.arrivals)
        for (const version of one.arrivals) {
          const seen = [...(model.get(version.key) ?? []), version]
          model.set(
            version.key,
            survivorsOf(seen).map((hash) => seen.find((it) => hashed(it).hash === hash)!),
          )
        }
      }
      const keys = [...model.keys()].sort((a, b) => Buffer.from(a).compare(Buffer.from(b)))
      for (const subject of [replica, new Replica('copy', { copyOf: replica, idBits })]) {
        const collection = subject.store.collection('default')
        expect(collection).toMatchObject(totalsOf(model))
        expect(subject.hashes()).toEqual(survivorsOf([...model.values()].flat()))
        const paged = subject.stored('default', rows).map((one) => one.version.key)
        expect(paged).toEqual(keys.flatMap((key) => model.get(key)!.map(() => key)))
        const { groups } = subject.store.records.page(collection, rangeOf('a', 'a'))
        expect(groups.map(([one]) => one.version.key)).toEqual(keys.filter((key) => key.startsWith('a') && key !== 'a'))
        await expectSketchOfRows(subject)
      }
      await closeAll()
    },
  )
  await fc.assert(property, { ...seeded, numRuns: 40 })
})

test('a sketch stays right while writes race its loading and its growth', async () => {
  const first = new Replica('first')
  await first.put('seed', 'x')
  await first.sketched.sketches.load('default')
  await first.write(standardWrites(first.runtime, range(0, 20_000)))
  const loaded = new Replica('loaded', { copyOf: first })
  const small = first.sketched.sketches.peek('default')!
  expect(small.needsGrowth).toBe(true)
  for (const [replica, work] of [
    [first, () => small.grow(first.runtime)],
    [loaded, () => loaded.sketched.sketches.load('default')],
  ] as const) {
    const racing = work()
    for (let i = 0; i < 4; i++) await replica.write(standardWrites(replica.runtime, range(i, 50, 450)))
    await racing
    await expectSketchOfRows(replica)
  }
  expect(small.needsGrowth).toBe(false)
  expect(first.stored().every(({ hash }) => small.index.has(idOf(hash)))).toBe(true)
})

test('a sketch counts each version once when the first writes of its collection share a commit', async () => {
  const replica = new Replica('a')
  await Promise.all(['a', 'b', 'c', 'b'].map((key) => replica.put(key, 'first')))
  await expectSketchOfRows(replica)
  await Promise.all(['a', 'b', 'c'].map((key) => replica.put(key, 'second')))
  await expectSketchOfRows(replica)
})
