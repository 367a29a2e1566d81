import { existsSync } from 'node:fs'
import { peerIdOf } from '../../membership/keys.js'
import { storedIdentity } from '../../membership/membership.js'
import { sameBytes } from '../../model/bytes.js'
import { FolderLock } from '../../store/sqlite/folder-lock.js'
import type { FolderReader } from '../data/folder-reader.js'
import { loadIdentityKey, loadRootKey } from '../folder/key-files.js'
import { findProgram } from '../folder/program-mark.js'
import type { Backend } from '../public/backend.js'
import { loadSettings } from '../settings/settings.js'
import { pathsIn } from '../system/paths.js'
import { membersOf } from './members.js'
import { statusOf } from './status.js'

/** What can be told of a node from its folder alone. */
export function overviewOf(
  dir: string,
  reader: Pick<FolderReader, 'store' | 'roster'>,
): Pick<Backend, 'status' | 'members'> {
  const { store } = reader
  const paths = pathsIn(dir)
  const { peer, cluster } = storedIdentity(store.meta)
  // A damaged key is worth telling of here. But an owner may be changing it, or be a libp2p node with its own.
  if (!FolderLock.isHeld(dir) && !existsSync(paths.newIdentityKey)) loadIdentityKey(paths, peer)
  const root = loadRootKey(paths)
  const source = {
    store,
    roster: reader.roster(),
    self: peerIdOf(peer),
    founder: root !== undefined && sameBytes(root.publicKey, cluster),
    settings: loadSettings(dir, {}),
    sightings: store.sightings.load(),
    networking: undefined,
  }
  const program = findProgram(dir)
  const owner = program && { running: program.keepsLinks, program: program.pid }
  return {
    status: async (options = {}) => ({ ...statusOf(source, options), ...owner }),
    members: async (options = {}) => membersOf(source, options),
  }
}
