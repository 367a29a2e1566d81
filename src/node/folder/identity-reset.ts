import { peerIdOf, type SigningKey } from '../../membership/keys.js'
import { grantSelf, saveIdentity, storedIdentity } from '../../membership/membership.js'
import { withSuffixes } from '../../membership/names.js'
import { openNotice, signPolicy } from '../../membership/notices.js'
import { clearNotices, Roster, saveNotice } from '../../membership/roster.js'
import { sameBytes } from '../../model/bytes.js'
import { retireWriter } from '../../store/commit/writer.js'
import { moveIntoPlace, onDisk } from '../system/files.js'
import { adoptBinding, defaultName, type Folder, newKey } from './folder.js'
import { loadRootKey, writeKey } from './key-files.js'

/**
 * Gives a folder a new key and writer id, and leaves its records as they are. Only a holder of the root key can grant
 * itself membership: if any member could, a revoked one would. The old key is not needed, so this also mends its loss.
 */
export function resetIdentity({ db, store, paths }: Folder): SigningKey {
  const { cluster, peer } = storedIdentity(store.meta)
  const root = loadRootKey(paths)
  const identity = newKey()
  const roster = new Roster(db, cluster)
  const grants = roster.allGrants()
  const wasAlone = grants.every(({ peerId }) => peerId === peerIdOf(peer))
  const former = roster.nameOf(peerIdOf(peer)) ?? defaultName()
  // The old identity may live on in the folder that this one was copied from, and keeps its name.
  const [name] = wasAlone ? [former] : withSuffixes(former, peerIdOf(identity.publicKey))
  const era = Math.max(0, ...Array.from(roster.admins, (admin) => roster.grantOf(admin)?.era ?? 0))
  const rules = roster.retention.all
  writeKey(paths.newIdentityKey, identity)
  db.transaction(() => {
    saveIdentity(store.meta, identity.publicKey, cluster)
    if (root !== undefined && sameBytes(root.publicKey, cluster)) {
      // Its old self would count as a member, and a founder with members cannot join another cluster.
      if (wasAlone) clearNotices(db)
      grantSelf(db, identity, root, { names: [{ name, rank: 0 }], era, term: Number(roster.isUpgraded) })
      // A policy holds only while the identity that signed it is an admin.
      const policy = rules.length === 0 ? undefined : openNotice(signPolicy(identity, cluster, 1, rules), cluster)
      if (policy !== undefined) saveNotice(db, policy)
    }
    retireWriter(store.meta)
    adoptBinding(store)
  })
  onDisk(`write ${paths.identityKey}`, () => moveIntoPlace(paths.newIdentityKey, paths.identityKey))
  return identity
}
