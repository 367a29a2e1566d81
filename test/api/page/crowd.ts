import { Authority } from '../../../src/membership/authority.js'
import { peerIdOf } from '../../../src/membership/keys.js'
import { Membership, storedIdentity } from '../../../src/membership/membership.js'
import { silentLog } from '../../../src/model/runtime.js'
import { Folder, newKey } from '../../../src/node/folder/folder.js'
import { loadIdentityKey, loadRootKey } from '../../../src/node/folder/key-files.js'
import { systemRuntime as runtime } from '../../../src/node/system/system-runtime.js'

/** Makes a founder called "hub" that has admitted pump-1 to pump-`count`, which never run. Gives their peer ids. */
export async function admitCrowd(dir: string, count: number): Promise<string[]> {
  const folder = await Folder.open({ dir, log: silentLog, lockWaitMs: 0, name: 'hub' })
  try {
    const { store, db, paths } = folder
    const identity = loadIdentityKey(paths, storedIdentity(store.meta).peer)
    const authority = new Authority(new Membership({ store, db, runtime, identity, root: loadRootKey(paths) }), runtime)
    const access = authority.prepare({ access: { write: ['readings/{name}'], read: ['config/{name}'] } }, false)
    return Array.from({ length: count }, (_, i) => {
      const peerId = peerIdOf(newKey().publicKey)
      authority.issue(peerId, { access, name: `pump-${i + 1}`, protocol: 2 })
      return peerId
    })
  } finally {
    await folder.close()
  }
}
