import { findDaemon } from '../../api/client/daemon-file.js'
import { counted } from '../../model/wording.js'
import { noNodeIn } from '../../node/data/folder-reader.js'
import { holdsNode } from '../../node/folder/folder.js'
import type { VerifyResult } from '../../node/public/types.js'
import { whySyncFailed } from '../../node/recovery/repair.js'
import { salvage } from '../../node/recovery/salvage.js'
import { inspect } from '../../node/recovery/verify.js'
import { pathsIn } from '../../node/system/paths.js'
import { withNode } from '../call/access.js'
import { note, printable } from '../print/output.js'

/** Checking only reads the file, so it works beside a daemon, on a full disk, and on a store that no node would open. */
export async function verify(dir: string, repair: boolean): Promise<VerifyResult> {
  if (!holdsNode(dir)) throw noNodeIn(dir)
  const { result, fault } = await inspect(pathsIn(dir).store, undefined)
  if (result.ok || !repair) return result
  if (fault !== 'pages' || findDaemon(dir) !== undefined) return withNode(dir, (node) => node.verify({ repair }))

  const { kept, lost, previous } = await salvage(dir)
  note(`note: Made a new store with ${counted(kept, 'intact record')}. The damaged one is now ${printable(previous)}.`)
  return withNode(dir, async (node) => {
    const failed = lost === 0 ? undefined : await whySyncFailed(() => node.sync())
    const after = await node.verify()
    const repaired = Math.min(lost, after.checked - kept)
    if (repaired === lost) return { ...after, repaired }
    const missing = `${counted(lost - repaired, 'record')} could not be read, and no peer has sent as many.`
    const wayOut = failed === undefined ? 'Only a backup or another peer can hold them.' : `${failed} Sync later.`
    return { ...after, ok: false, repaired, problems: [...after.problems, `${missing} ${wayOut}`] }
  })
}
