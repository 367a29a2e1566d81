import { raceSignal } from 'race-signal'
import { failure, hasCode } from '../../model/errors.js'
import { sleep } from '../../model/runtime.js'
import { systemRuntime } from '../system/system-runtime.js'

/** Of all that try at once one wins, so this is also about how many may contend for a key. */
const maxAttempts = 1000
const maxPauseMs = 100

/**
 * Repeats a read and the conditional write that follows from it, until the condition holds. `prepare` gives the write,
 * so that a mismatch inside the user's own function is not taken for this key's.
 */
export async function untilWritten<T>(
  key: string,
  prepare: () => Promise<() => Promise<T>>,
  signal: AbortSignal | undefined,
): Promise<T> {
  for (let attempt = 1; attempt <= maxAttempts; attempt++) {
    signal?.throwIfAborted()
    const write = await prepare()
    signal?.throwIfAborted()
    try {
      return await write()
    } catch (error) {
      if (!hasCode(error, 'VERSION_MISMATCH')) throw error
    }
    await raceSignal(sleep(systemRuntime, systemRuntime.random() * Math.min(2 ** attempt, maxPauseMs)), signal)
  }
  const what = `The key ${JSON.stringify(key)} was changed by others during each of ${maxAttempts} tries`
  throw failure('VERSION_MISMATCH', `${what}, so nothing was written.`)
}
