// How a node comes by its own rights, and what they allow.
import { rmSync } from 'node:fs'
import { covers } from '../../membership/notices.js'
import { decodeTicket } from '../../membership/ticket.js'
import { sameBytes } from '../../model/bytes.js'
import { failure } from '../../model/errors.js'
import { withSignals } from '../../model/signal.js'
import { checkCollectionName } from '../../model/validation.js'
import type { WriteGate } from '../data/write-gate.js'
import { adoptBinding } from '../folder/folder.js'
import { resetIdentity } from '../folder/identity-reset.js'
import type { Presence } from '../online/presence.js'
import type { Backend } from '../public/backend.js'
import type { JoinResult } from '../public/types.js'
import { addressesFromBytes } from '../settings/addresses.js'
import { orNull } from '../status/status.js'

export async function joinCluster(
  presence: Presence,
  writes: WriteGate,
  text: string,
  signal?: AbortSignal,
): Promise<JoinResult> {
  const ticket = decodeTicket(text)
  return presence.change(async () => {
    const { membership, folder } = presence
    const isSameCluster = sameBytes(ticket.cluster, membership.cluster)
    const isMember = membership.grant?.role !== undefined
    const alreadyMember = isSameCluster && isMember
    if (!isSameCluster && isMember && !membership.isLone) {
      const wayOut = 'Join from a new folder, and import an export of this one there.'
      throw failure('NOT_ALLOWED', `This node is a member of another cluster. ${wayOut}`)
    }
    if (!alreadyMember) {
      presence.checkNotPaused()
      const networking = await presence.goOnline()
      await withSignals([signal, presence.closingSignal], (either) =>
        networking.mesh.join(ticket, addressesFromBytes(ticket.addresses), {
          signal: either,
          holdWrites: (redeem) => writes.holdDuring(redeem),
        }),
      )
      // The key of the cluster that this node was alone in is of no use any more.
      if (membership.root === undefined) rmSync(folder.paths.rootKey, { force: true })
      await networking.restartSearch()
    }
    const { role = null, collections = [] } = membership.grant ?? {}
    return { peerId: membership.peerId, role, collections: orNull(collections), alreadyMember }
  })
}

export function renewIdentity(presence: Presence, keep: boolean): ReturnType<Backend['resetIdentity']> {
  return presence.change(async () => {
    if (keep) adoptBinding(presence.folder.store)
    else if (presence.options.mount === undefined) await presence.withNewIdentity(() => resetIdentity(presence.folder))
    else throw failure('NOT_ALLOWED', "A mounted node's identity is that of its libp2p node.")
    const { peerId, grant } = presence.membership
    return { peerId, needsTicket: grant === undefined }
  })
}

export function checkMayWrite({ membership, options }: Presence, collection: string): void {
  checkCollectionName(collection)
  membership.checkMayWrite(collection)
  if (covers(options.settings.subscribe, collection)) return
  const what = `This node does not subscribe to the collection ${JSON.stringify(collection)}`
  throw failure('NOT_ALLOWED', `${what}, so a write to it would never leave. Add it to "subscribe".`)
}
