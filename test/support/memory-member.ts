import { SigningKey } from '../../src/membership/keys.js'
import { grantSelf, Membership, saveIdentity } from '../../src/membership/membership.js'
import type { PeerChannel } from '../../src/network/transport/transport.js'
import type { Channel } from '../../src/sync/wire/channel.js'
import type { Replica } from './pair.js'

export const keyOf = (byte: number) => new SigningKey(Buffer.alloc(32, byte))

/** Makes the replica the founder of a cluster of its own. */
export function found({ store, db, runtime }: Replica, identity = keyOf(1), root = keyOf(2)): Membership {
  saveIdentity(store.meta, identity.publicKey, root.publicKey)
  grantSelf(db, identity, root)
  return new Membership({ store, db, runtime, identity, root })
}

export function asPeerChannel(channel: Channel, peerId: string, isDialler: boolean): PeerChannel {
  return Object.assign(channel, { peerId, isDialler, address: '/memory/0', trust() {}, pace() {} })
}
