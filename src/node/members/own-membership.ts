// How a node comes by its own rights, and what they allow.
import { rmSync } from 'node:fs'
import { Authority } from '../../membership/authority.js'
import { ifThereIsRoom } from '../../membership/membership.js'
import { checkName } from '../../membership/names.js'
import { decodeTicket } from '../../membership/ticket.js'
import { sameBytes } from '../../model/bytes.js'
import { failure } from '../../model/errors.js'
import { withSignals } from '../../model/signal.js'
import { checkCollectionName } from '../../model/validation.js'
import type { WriteGate } from '../data/write-gate.js'
import { adoptBinding, defaultName } from '../folder/folder.js'
import { resetIdentity } from '../folder/identity-reset.js'
import type { Presence } from '../online/presence.js'
import type { Backend } from '../public/backend.js'
import type { JoinOptions, JoinResult } from '../public/types.js'
import { addressesFromBytes } from '../settings/addresses.js'
import { rightsShown } from '../status/members.js'
import { systemRuntime } from '../system/system-runtime.js'

/** The name that the node was last started with, which a later join asks for. */
const nameEntry = 'name'

export async function joinCluster(
  presence: Presence,
  writes: WriteGate,
  text: string,
  { name, signal }: JoinOptions,
): Promise<JoinResult> {
  const ticket = decodeTicket(text)
  if (name !== undefined) checkName(name)
  return presence.change(async () => {
    const { membership, folder } = presence
    const isSameCluster = sameBytes(ticket.cluster, membership.cluster)
    const { isMember } = membership
    const alreadyMember = isSameCluster && isMember
    if (!isSameCluster && isMember && !membership.isLone) {
      const wayOut = 'Join from a new folder, and import an export of this one there.'
      throw failure('NOT_ALLOWED', `This node is a member of another cluster. ${wayOut}`)
    }
    if (!alreadyMember) {
      presence.checkNotPaused()
      const networking = await presence.goOnline()
      const chosen = name ?? presence.options.settings.name ?? folder.store.meta.get<string>(nameEntry)
      await withSignals([signal, presence.closingSignal], (either) =>
        networking.mesh.join(ticket, addressesFromBytes(ticket.addresses), {
          name: { text: chosen ?? defaultName(), isDefault: chosen === undefined },
          signal: either,
          holdWrites: (redeem) => writes.holdDuring(redeem),
        }),
      )
      // The key of the cluster that this node was alone in is of no use any more.
      if (membership.root === undefined) rmSync(folder.paths.rootKey, { force: true })
      await networking.restartSearch()
    }
    return { peerId: membership.peerId, ...rightsShown(membership.roster, membership.peerId), alreadyMember }
  })
}

/** The founder can name itself. Any other member's name is in a grant that it cannot sign. */
export function adoptName(presence: Presence, name: string): void {
  const { meta } = presence.folder.store
  if (meta.get(nameEntry) === name) return
  const { membership, options } = presence
  const held = membership.roster.nameOf(membership.peerId)
  if (held !== name && membership.root !== undefined) {
    new Authority(membership, systemRuntime).grant(membership.peerId, { name }, false)
  } else if (held !== name && membership.isMember) {
    options.log?.warn(
      { member: held },
      'the setting "name" does not rename a member; an admin can, with "peelsync grant --name"',
    )
  }
  ifThereIsRoom(() => meta.set(nameEntry, name))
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

export function checkMayWrite({ membership, subscribed }: Presence, collection: string): void {
  checkCollectionName(collection)
  membership.checkMayWrite(collection)
  if (subscribed.covers(collection)) return
  const what = `This node does not subscribe to the collection ${JSON.stringify(collection)}`
  throw failure('NOT_ALLOWED', `${what}, so a write to it would never leave. Add it to "subscribe".`)
}
