import { deepStrictEqual } from 'node:assert'
import { limits } from '../../src/model/limits.js'
import { supersedes } from '../../src/model/merge.js'
import type { Stored } from '../../src/store/tables/version-table.js'
import { seededRuntime } from '../support/memory-runtime.js'
import { closeAll, MemoryLink, pair, range, type Replica } from '../support/pair.js'
import { pick } from './mutate.js'

/** The keys of those versions that the replica holds neither as they are nor superseded. */
export function keysLacking(replica: Replica, versions: Stored[]): string[] {
  const held = new Map<string, Stored[]>()
  for (const one of replica.stored()) held.set(one.version.key, [...(held.get(one.version.key) ?? []), one])
  const covered = ({ hash, version }: Stored) =>
    held.get(version.key)?.some((one) => one.hash === hash || supersedes(one.version, version))
  return versions.filter((one) => !covered(one)).map((one) => one.version.key)
}

/**
 * Honest exchanges, with values of every kind written, deleted and brought by others between any two frames. Each must
 * be confirmed at its first attempt, and deliver all that a writer held at its start.
 */
export async function fuzzBusyExchanges(seed: number, count: number): Promise<void> {
  const chance = seededRuntime(seed)
  const forcedMethod = (['iblt', 'bloom', 'stream'] as const)[seed % 3]
  const sides = await pair(0, 0, 0, { forcedMethod, stallMs: 20_000 })
  const anyWrite = () => {
    const bytes = pick(chance, [0, 1, 1, 1, 100, 100, limits.pieceBytes + 1])
    return { key: `k${chance.below(12)}`, value: chance.below(4) === 0 ? null : Buffer.alloc(bytes, chance.below(256)) }
  }
  const stir = async () => {
    const [side, other] = chance.below(2) === 0 ? sides : sides.toReversed()
    if (chance.below(4) > 0) return side.write(range(0, chance.below(4)).map(anyWrite))
    const viaOthers = other.store.records.ofKey(other.store.collection('default'), anyWrite().key)
    await side.receive(viaOthers.map((one) => one.version))
  }
  let round = 0
  try {
    for (; round < count; round++) {
      for (let i = 0; i < 4; i++) await stir()
      const reader = pick(chance, [undefined, undefined, undefined, ...sides])
      const atStart = sides.flatMap((side) => (side === reader ? [] : side.stored()))
      const link = new MemoryLink(sides[0], sides[1], { reader, tap: stir })
      for (const side of sides) side.runtime.skippedMs += 60_000
      const salt = chance.below(4) === 0 ? chance.randomBytes(8) : undefined
      const { error } = await pick(chance, link.syncs).exchanges.open({ collection: 'default', salt, dryRun: false })
      if (error !== undefined) throw error
      deepStrictEqual(
        sides.flatMap((side) => keysLacking(side, atStart)),
        [],
      )
      await link.cut()
    }
  } catch (cause) {
    throw new Error(`Seed ${seed}: busy exchange ${round} fails`, { cause })
  } finally {
    await closeAll()
  }
}
