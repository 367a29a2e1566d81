import { sameBytes } from './bytes.js'
import { dominates } from './clock.js'
import { conditionIn } from './extensions.js'
import { Digest, type Hashed, sha256, toHex } from './hash.js'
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

export function valueBytesOf({ version, leftOut }: Hashed): number {
  return leftOut?.bytes ?? version.value?.length ?? 0
}

export function holdsValue({ version, leftOut }: Hashed, value: Uint8Array | null): boolean {
  if (version.value === null || value === null) return version.value === value
  if (leftOut === undefined) return sameBytes(version.value, value)
  return leftOut.bytes === value.length && leftOut.fingerprint === sha256(value)
}

function sameValue(a: Hashed, b: Hashed): boolean {
  if (b.leftOut === undefined) return holdsValue(a, b.version.value)
  return a.leftOut === undefined ? holdsValue(b, a.version.value) : a.leftOut.fingerprint === b.leftOut.fingerprint
}

export function isConflict(survivors: readonly Hashed[]): boolean {
  return survivors.length > 1 && (valuesDiffer(survivors) || conditionsClash(survivors))
}

/** A conflict whose versions all have the same value. */
export function isTie(survivors: readonly Hashed[]): boolean {
  return survivors.length > 1 && conditionsClash(survivors) && !valuesDiffer(survivors)
}

function valuesDiffer(survivors: readonly Hashed[]): boolean {
  return survivors.some((one, i) => i > 0 && !sameValue(one, survivors[0]))
}

/**
 * Two conditional writes each took itself for the only one, as when both raise a counter. Settlements alone do not
 * clash, or nodes that all settle a conflict in the same way would never be done.
 */
function conditionsClash(survivors: readonly Hashed[]): boolean {
  const conditions = survivors.flatMap(({ version }) => conditionIn(version.extensions) ?? [])
  return conditions.length > 1 && conditions.includes('update')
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
