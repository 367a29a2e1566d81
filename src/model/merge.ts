import { sameBytes } from './bytes.js'
import { dominates } from './clock.js'
import { Digest, type Hashed, toHex } from './hash.js'
import { timeOf, type Version } from './version.js'

export function supersedes(a: Version, b: Version): boolean {
  return dominates(a.clock, b.clock)
}

/**
 * Merges versions of one key: their union, less what another supersedes. `held` must itself be the result of a merge.
 * Of two equal versions the held one stays, so callers can tell what is new by identity.
 */
export function merge<T extends Hashed>(held: readonly T[], incoming: readonly T[]): readonly T[] {
  if (held.length === 0 && incoming.length === 1) return incoming
  let survivors = held
  for (const next of incoming) {
    if (survivors.some((one) => one.hash === next.hash || supersedes(one.version, next.version))) continue
    survivors = [...survivors.filter((one) => !supersedes(next.version, one.version)), next]
  }
  return survivors
}

export function sameValue(a: Uint8Array | null, b: Uint8Array | null): boolean {
  return a === null || b === null ? a === b : sameBytes(a, b)
}

export function isConflict(survivors: readonly Hashed[]): boolean {
  return (
    survivors.length > 1 &&
    survivors.some((one, i) => i > 0 && !sameValue(one.version.value, survivors[0].version.value))
  )
}

export function hasValue(survivors: readonly Hashed[]): boolean {
  return survivors.some((one) => one.version.value !== null)
}

/** The winner first, the same on every node: a value beats a tombstone, then the later time, then the larger bytes. */
export function ranked<T extends Hashed>(survivors: readonly T[]): readonly T[] {
  if (survivors.length < 2) return survivors
  return survivors.toSorted(({ version: a, hash: hashOfA }, { version: b, hash: hashOfB }) => {
    if ((a.value === null) !== (b.value === null)) return a.value === null ? 1 : -1
    const byValue = a.value === null || b.value === null ? 0 : Buffer.compare(b.value, a.value)
    return timeOf(b) - timeOf(a) || byValue || (hashOfA < hashOfB ? 1 : -1)
  })
}

/** What a conditional write names. It covers every survivor, so that no write erases one that its caller has not seen. */
export function tagOf(survivors: readonly Hashed[]): string {
  return toHex(survivors.length === 1 ? survivors[0].hash : new Digest(...survivors.map((one) => one.hash)).value)
}
