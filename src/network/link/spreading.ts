import { audienceOf, commonMembers, concernsAll, isCommon, relaysForAll } from '../../membership/concern.js'
import type { Membership } from '../../membership/membership.js'
import type { Notice } from '../../membership/notices.js'
import { includes } from '../../membership/rights.js'
import type { RosterChange } from '../../membership/roster.js'

/** The removal of an admin brings news of a whole fleet, of which each device is owed a little. */
const muchNews = 32

/** The notices of a change, with those that have come to concern more members through it. */
export function newsOf({ roster }: Membership, { notices }: RosterChange): Notice[] {
  const drawnIn = (roster.isUpgraded ? notices : []).flatMap((notice): Notice[] => {
    const grant = roster.grantOf(notice.peerId)
    const relays = grant !== undefined && relaysForAll(roster, grant.peerId) ? roster.noticesOf([grant]) : []
    return notice.kind === 'grant' ? [...roster.rivalsOf(notice), ...relays] : relays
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

export function newsFor(membership: Membership, peer: string, news: readonly Notice[], change: RosterChange): Notice[] {
  const { roster, peerId: self } = membership
  const listed = news.length > muchNews ? commonMembers(roster, self, peer) : undefined
  const common = listed && new Set(listed.map(({ peerId }) => peerId))
  const isOwed = (peerId: string): boolean => {
    if (change.formerRelays.has(peerId)) return true
    if (common !== undefined) return common.has(peerId)
    const grant = roster.grantOf(peerId)
    return grant !== undefined && isCommon(roster, self, peer, grant)
  }
  const brought = new Set(peer === change.from ? change.notices : [])
  const owed = news.filter((notice) => isOwed(notice.peerId) && !brought.has(notice))
  const hasNewGrant = roster.isUpgraded && owed.some(({ kind, peerId }) => kind === 'grant' && peerId === peer)
  return hasNewGrant ? [...new Set([...owed, ...warningsFor(membership, peer)])] : owed
}

/** With wider rights a member meets others, whose older grants could fool it before its next handshake brings the newer. */
function warningsFor({ roster, peerId: self }: Membership, peer: string): Notice[] {
  return (commonMembers(roster, self, peer) ?? roster.allGrants()).filter(
    (grant) => !includes(roster.rightsOf(grant.peerId), grant.reach) || roster.rivalsOf(grant).length > 0,
  )
}
