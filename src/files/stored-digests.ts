import { hasCode } from '../model/errors.js'
import type { RawEntry } from '../node/public/types.js'
import { digestOf } from './disk.js'
import type { Mirrored } from './mirror.js'

/** Below this, asking for each key is quicker than a listing that may be full of other keys. */
const minKeysToList = 100
const maxListedBytes = 256 * 1024 * 1024

interface Wanted {
  readonly prefix: string
  readonly count: number
  readonly signal: AbortSignal | undefined
  /** Asked about a key that has no value here. */
  readonly sentDigestOf: (key: string) => string | undefined
}

/**
 * Gives the digest of a key's value, for about `count` keys under a prefix. Asking a daemon costs a request for each, so
 * many are listed at once. The listing is given up if it is far longer than what is wanted.
 */
export async function storedDigests(
  collection: Mirrored,
  { prefix, count, signal, sentDigestOf }: Wanted,
): Promise<(key: string) => Promise<string | undefined>> {
  const listed = new Map<string, string | undefined>()
  const listAll = async (): Promise<boolean> => {
    let bytes = 0
    for await (const entry of collection.list({ prefix, signal })) {
      listed.set(entry.key, lastingDigestOf(entry))
      if (listed.size > 4 * count || (bytes += entry.value.length) > maxListedBytes) return false
    }
    return true
  }
  const isComplete =
    count >= minKeysToList &&
    (await listAll().catch((error: unknown) => {
      // Asked for by name, the damaged key fails alone.
      if (!hasCode(error, 'DAMAGED')) throw error
      return false
    }))
  return async (key) => {
    if (listed.has(key)) return listed.get(key)
    const entry = isComplete ? undefined : await collection.getEntry(key)
    return entry === undefined ? sentDigestOf(key) : lastingDigestOf(entry)
  }
}

/** A value with a lifetime is written again, which clears that. */
function lastingDigestOf({ value, expiresAt }: RawEntry): string | undefined {
  return expiresAt === undefined ? digestOf(value) : undefined
}
