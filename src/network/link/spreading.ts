import { audienceOf, concernsAll, isCommon } from '../../membership/concern.js'
import type { Membership } from '../../membership/membership.js'
import type { Notice } from '../../membership/notices.js'
import type { RosterChange } from '../../membership/roster.js'

/** The notices of a change, with those that have come to concern more members through it. */
export function newsOf({ roster }: Membership, { notices }: RosterChange): Notice[] {
  const drawnIn = notices.flatMap((notice) => {
    if (!roster.isUpgraded) return []
    return notice.kind === 'grant' ? roster.rivalsOf(notice) : notice.relay ? (roster.grantOf(notice.peerId) ?? []) : []
  })
  return [...new Set([...notices, ...drawnIn])]
}

/** The peers that may be owed some of the news. Undefined if that is all of them. */
export function peersOwed(
  { roster }: Membership,
  news: readonly Notice[],
  change: RosterChange,
): Set<string> | undefined {
  const peers = new Set<string>()
  for (const { peerId } of news) {
    const grant = roster.grantOf(peerId)
    if (grant === undefined) continue
    if (concernsAll(roster, grant) || change.formerRelays.has(peerId)) return undefined
    for (const peer of audienceOf(roster, grant)) peers.add(peer)
  }
  return peers
}

export function newsFor(
  { roster, peerId: self }: Membership,
  peer: string,
  news: readonly Notice[],
  change: RosterChange,
): Notice[] {
  return news.filter((notice) => {
    if (peer === change.from && change.notices.includes(notice)) return false
    const grant = roster.grantOf(notice.peerId)
    return change.formerRelays.has(notice.peerId) || (grant !== undefined && isCommon(roster, self, peer, grant))
  })
}
