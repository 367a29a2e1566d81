import { covers } from './notices.js'
import type { Roster } from './roster.js'

/**
 * The members at which a write of `self` to a collection counts as delivered: its other writers. A reader passes
 * nothing on, so the readers count only where there is no such writer.
 */
export function takersOf(roster: Roster, self: string, collection: string): string[] {
  const carriers = roster
    .allGrants()
    .filter(({ peerId, role, collections }) => peerId !== self && role !== undefined && covers(collections, collection))
    .filter(({ peerId }) => covers(roster.cardOf(peerId)?.subscriptions ?? [], collection))
  const writers = carriers.filter(({ role }) => role === 'writer')
  return (writers.length > 0 ? writers : carriers).map(({ peerId }) => peerId)
}
