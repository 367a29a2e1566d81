import { hasCode } from '../../model/errors.js'
import { survey } from '../../store/forgetting/survey.js'
import { mendHistory, releaseForgotten } from '../../store/integrity/history-faults.js'
import { rewriteBookkeeping } from '../folder/bookkeeping.js'
import type { Folder } from '../folder/folder.js'
import type { VerifyResult } from '../public/types.js'
import { systemRuntime } from '../system/system-runtime.js'
import { inspect } from './verify.js'

const needsSalvage = 'This needs a new file. Stop the node, and run "peelsync verify --repair" again.'

/** Mends what can be mended while a store is open, and calls `sync` to fetch again what had to be set aside. */
export async function repairStore(
  { db, store }: Pick<Folder, 'db' | 'store'>,
  sync: () => Promise<unknown>,
  signal: AbortSignal | undefined,
): Promise<VerifyResult> {
  const { path } = db
  let found = await inspect(path, signal)
  if (found.fault === 'bookkeeping') {
    rewriteBookkeeping(db, store.collections(), store.history)
    found = await inspect(path, signal)
  }
  if (found.fault === undefined) return found.result
  if (found.fault === 'pages') return { ...found.result, problems: [...found.result.problems, needsSalvage] }

  let { toMend } = found
  if (found.fault === 'index' && toMend.length > 0) {
    // Each mending checks the whole file, and the first rebuilds the index for all.
    await store.mend(toMend[0])
    for (const name of toMend) store.rebuilt.emit(name)
    toMend = (await inspect(path, signal)).toMend
  }
  for (const name of toMend) await store.mend(name)
  if (!found.isHistorySound) {
    await mendHistory(db, store, systemRuntime)
    // Without a policy nothing else would list the tombstones again, and their count would stay short.
    for (const collection of store.collections()) {
      if (!store.history.isSurveyed(collection)) await survey(store.forgetter.subject(collection.name))
    }
    store.forgetter.visitAll()
  }
  const setAside = store.collections().flatMap((collection) => store.damage.keysIn(collection)).length
  const failed = await whySyncFailed(sync)
  await releaseForgotten(store)
  const { result } = await inspect(path, signal)
  const unfetched = failed !== undefined && store.damage.any ? [`No peer could send the records again. ${failed}`] : []
  return {
    ...result,
    repaired: Math.max(0, Math.max(setAside, found.result.damaged.length) - result.damaged.length),
    problems: [...result.problems, ...unfetched],
  }
}

export async function whySyncFailed(sync: () => Promise<unknown>): Promise<string | undefined> {
  try {
    await sync()
    return undefined
  } catch (error) {
    if (!hasCode(error, 'UNREACHABLE', 'REFUSED', 'PAUSED', 'TIMEOUT', 'SYNC_FAILED', 'DISK_FULL')) throw error
    return error.message
  }
}
