import { deepStrictEqual, ok } from 'node:assert'
import { PeelsyncError } from '../../src/model/errors.js'
import { Digest } from '../../src/model/hash.js'
import { limits } from '../../src/model/limits.js'
import { Scope } from '../../src/model/scope.js'
import { seededRuntime } from '../support/memory-runtime.js'
import { closeAll, MemoryLink, pair, range, Replica, standardWrites } from '../support/pair.js'
import { mutateFrame, pick } from './mutate.js'

/** A dropped frame ends its exchange by this deadline. */
const stallMs = 60

/**
 * Runs exchanges between two stores with one frame of each changed on its way. Each must end, in success or a typed
 * error, and leave stores that an honest link brings into sync. Returns the codes that they ended with.
 */
export async function fuzzExchanges(seed: number, count: number): Promise<string[]> {
  const chance = seededRuntime(seed)
  const forcedMethod = (['iblt', 'bloom', 'stream'] as const)[seed % 3]
  const sides = await pair(30, 0, 0, { forcedMethod, stallMs })
  const codes: string[] = []
  try {
    const errors: unknown[] = []
    for (let i = 0; i < count; i++) {
      for (const side of sides) {
        side.runtime.skippedMs += 60_000
        await side.write(
          standardWrites(
            chance,
            range(0, 4).map(() => chance.below(60)),
          ),
        )
        if (chance.below(8) === 0) await side.put('large', Buffer.alloc(limits.pieceBytes + 1, i))
      }
      let untilChange = chance.below(11)
      const link = new MemoryLink(sides[0], sides[1], {
        tap: (frame) => (untilChange-- === 0 ? mutateFrame(chance, frame) : undefined),
      })
      for (const { exchanges } of link.syncs) exchanges.ended.listen(({ error }) => errors.push(error))
      const salt = pick(chance, [undefined, undefined, undefined, chance.randomBytes(8)])
      const opening = { collection: 'default', salt, dryRun: chance.below(8) === 0, onOthers() {} }
      const { error } = await pick(chance, link.syncs).exchanges.open(opening)
      await link.cut()
      for (const one of [...errors.splice(0), link.endedBy])
        if (one !== undefined && !(one instanceof PeelsyncError)) throw one
      codes.push(error instanceof PeelsyncError ? error.code : 'confirmed')
    }
    const [a, b] = sides.map((copyOf) => new Replica(copyOf.name, { copyOf }))
    await new MemoryLink(a, b).sync()
    deepStrictEqual(a.hashes(), b.hashes())
    ok(a.store.collection('default').digest === new Digest(...a.hashes()).value)
    return codes
  } catch (cause) {
    throw new Error(`Seed ${seed}: exchange ${codes.length} fails`, { cause })
  } finally {
    await closeAll()
  }
}

/** The same for whole rounds over many collections, with their survey and their light exchanges. */
export async function fuzzRounds(seed: number, count: number): Promise<string[]> {
  const chance = seededRuntime(seed)
  const first = new Replica('a', { stallMs })
  await Promise.all(range(0, 40).map((i) => first.put('k', 'v', `c${i}`)))
  const sides = [first, new Replica('b', { copyOf: first, stallMs })]
  const codes: string[] = []
  try {
    for (let i = 0; i < count; i++) {
      for (const side of sides) {
        side.runtime.skippedMs += 60_000
        await Promise.all(range(0, 2).map(() => side.put(`k${chance.below(4)}`, `v${i}`, `c${chance.below(45)}`)))
      }
      let untilChange = chance.below(pick(chance, [6, 30]))
      const link = new MemoryLink(sides[0], sides[1], {
        tap: (frame) => (untilChange-- === 0 ? mutateFrame(chance, frame) : undefined),
      })
      const errors: unknown[] = []
      for (const { exchanges } of link.syncs) exchanges.ended.listen(({ error }) => errors.push(error))
      const error = await link.sync({}, pick(chance, [0, 1] as const)).then(
        () => undefined,
        (thrown: unknown) => thrown,
      )
      await link.cut()
      for (const one of [...errors, error, link.endedBy])
        if (one !== undefined && !(one instanceof PeelsyncError)) throw one
      codes.push(error instanceof PeelsyncError ? error.code : 'confirmed')
    }
    const [a, b] = sides.map((copyOf) => new Replica(copyOf.name, { copyOf }))
    await new MemoryLink(a, b).sync()
    deepStrictEqual(a.store.digestOf(Scope.all), b.store.digestOf(Scope.all))
    return codes
  } catch (cause) {
    throw new Error(`Seed ${seed}: round ${codes.length} fails`, { cause })
  } finally {
    await closeAll()
  }
}
