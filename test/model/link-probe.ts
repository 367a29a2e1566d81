import { peerIdOf } from '../../src/membership/keys.js'
import { firstGrant } from '../support/notices.js'
import { limits } from '../../src/model/limits.js'
import { silentLog } from '../../src/model/runtime.js'
import { Links } from '../../src/network/link/links.js'
import { encodeFrame } from '../../src/sync/wire/frames.js'
import { memoryChannels } from '../support/memory-channel.js'
import { asPeerChannel, found, keyOf } from '../support/memory-member.js'
import { range, Replica } from '../support/pair.js'

/** Has this many members dial one node. */
export async function linkProbe(count: number): Promise<void> {
  const replica = new Replica('a')
  const { replicator, runtime } = replica
  const [membership, root] = [found(replica), keyOf(2)]
  const keys = range(0, count).map(() => runtime.randomBytes(32))
  membership.roster.accept(keys.map((key) => firstGrant(root, key, 1, 'writer', [])))
  const rosterDigest = Buffer.from(membership.roster.digest, 'latin1')
  const links = new Links({
    sendOnly: [],
    membership,
    replicator,
    runtime,
    log: silentLog,
    store: replica.store,
    maxLinks: limits.maxLinks,
    subscriptions: [],
    downloadBytesPerSecond: 0,
  })
  try {
    for (const peerId of keys.map(peerIdOf)) {
      const [theirs, ours] = memoryChannels()
      await theirs.send(encodeFrame('proof', { mac: membership.proof(peerId, membership.peerId) }))
      await theirs.send(encodeFrame('hello', { minProtocol: 1, maxProtocol: 1, rosterDigest }))
      await links.open(asPeerChannel(ours, peerId, false))
    }
  } finally {
    await links.close()
  }
}
