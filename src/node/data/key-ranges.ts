// Work on all the keys of a range. It goes a page at a time, so memory stays flat and other requests have their turns.
import { failure, hasCode, PeelsyncError } from '../../model/errors.js'
import type { Runtime } from '../../model/runtime.js'
import { counted } from '../../model/wording.js'
import type { CountRequest, DataBackend, Target } from '../public/backend.js'
import { pagesOf } from '../public/paging.js'
import type { Abortable, KeySelection } from '../public/types.js'

/** Some tens of milliseconds of work. A page also ends at about a megabyte. */
const keysPerCommit = 1000

export async function countKeys(
  data: Pick<DataBackend, 'page'>,
  target: Target,
  request: CountRequest,
  runtime: Runtime,
): Promise<number> {
  let count = 0
  for await (const entries of pagesOf((page) => data.page(target, page), request)) {
    count += entries.length
    await runtime.breathe()
  }
  return count
}

export async function deleteKeys(
  data: Pick<DataBackend, 'page' | 'write'>,
  name: string,
  { prefix, start, end, signal }: KeySelection & Abortable,
  runtime: Runtime,
): Promise<number> {
  let deleted = 0
  const remove = async (keys: readonly string[]): Promise<void> => {
    try {
      await data.write(
        name,
        keys.map((key) => ({ key, value: null })),
      )
      deleted += keys.length
    } catch (error) {
      // Deletes are the way out of a full disk, and fewer need less room in the log.
      if (!hasCode(error, 'DISK_FULL') || keys.length === 1) throw error
      await remove(keys.slice(0, keys.length >> 1))
      await remove(keys.slice(keys.length >> 1))
    }
  }
  try {
    const pages = pagesOf((page) => data.page(name, { ...page, limit: keysPerCommit }), { prefix, start, end, signal })
    for await (const entries of pages) {
      await (entries.length > 0 ? remove(entries.map(({ key }) => key)) : runtime.breathe())
    }
    return deleted
  } catch (error) {
    if (deleted === 0 || !(error instanceof PeelsyncError)) throw error
    throw failure(error.code, `Stopped after deleting ${counted(deleted, 'key')}. ${error.message}`, error)
  }
}
