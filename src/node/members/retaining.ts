// What an admin says of how long data is kept.
import { Authority, noSuchMember } from '../../membership/authority.js'
import { checkedAccess, usesName } from '../../membership/rights.js'
import type { WriterId } from '../../model/clock.js'
import { failure } from '../../model/errors.js'
import type { Retention } from '../../model/retention.js'
import { Scope } from '../../model/scope.js'
import type { Presence } from '../online/presence.js'
import { periods } from '../public/retention-options.js'
import type { RetainOptions, RetentionRule } from '../public/types.js'
import { rulesIn } from '../status/retention.js'
import { systemRuntime } from '../system/system-runtime.js'
import { peerIdIn } from './admitting.js'

export async function retain(presence: Presence, pattern: string, options: RetainOptions): Promise<RetentionRule[]> {
  const authority = authorityOver(presence, pattern)
  const given = periods.filter((period) => options[period] !== undefined)
  if (given.length === 0) throw failure('INVALID_INPUT', 'Say how long deletes or values are to be kept.')
  const set = Object.fromEntries(
    given.map((period) => [period, options[period] === 'forever' ? Infinity : options[period]]),
  )
  authority.retain(pattern, set as Partial<Retention>, options.force ?? false)
  await presence.catchUpForgetting()
  return rulesIn(presence.membership.roster)
}

/** Takes a member, or one writer id in hex. Returns the collections in which that changed anything. */
export async function closeWriter(presence: Presence, pattern: string, writer: string): Promise<string[]> {
  authorityOver(presence, pattern)
  if (typeof writer !== 'string') throw failure('INVALID_INPUT', 'Give a name, a peer id or a writer id to close.')
  const { roster } = presence.membership
  const { store } = presence.folder
  const peerId = peerIdIn(presence, writer)
  if (peerId === undefined && !/^[\da-f]{16}$/.test(writer)) throw noSuchMember()
  const hexIds = peerId === undefined ? [writer] : (roster.cardOf(peerId) ?? roster.grantOf(peerId))?.writers
  const ids = (hexIds ?? []).map((hex) => Buffer.from(hex, 'hex').toString('latin1') as WriterId)
  await store.forgetter.catchUp()
  const changed: string[] = []
  for (const { name } of store.collections(Scope.ofPatterns([pattern]))) {
    if (await store.forgetter.closeWriters(name, ids)) changed.push(name)
  }
  await presence.catchUpForgetting()
  return changed.sort()
}

function authorityOver({ membership }: Presence, pattern: string): Authority {
  if (!membership.isAdmin) {
    throw failure('NOT_ALLOWED', "Only the cluster's founder and its admins can say how long data is kept.")
  }
  checkedAccess({ write: [pattern], read: [] })
  if (usesName(pattern))
    throw failure('INVALID_INPUT', '"{name}" has a meaning only in a grant. End the pattern in "/*" instead.')
  return new Authority(membership, systemRuntime)
}
