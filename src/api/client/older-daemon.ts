// A daemon runs on after an upgrade until it is restarted. These fill in what the first release's replies lack.
import { failure, hasCode } from '../../model/errors.js'
import type { Member, Status, SyncResult } from '../../node/public/types.js'

/** The counts of undelivered writes stay out: such a daemon keeps none, and zero would be a false report. */
export function completeStatus(status: Status): Status {
  const peers = status.peers.map((peer) =>
    filled(peer, { canSync: peer.connected, ahead: false, owed: false, clockSkewMs: null }),
  )
  return { ...status, peers }
}

export function completeMember(member: Member): Member {
  return filled(member, { clockSkewMs: null })
}

export function completeSyncResult(result: SyncResult): SyncResult {
  const warning = 'The daemon is of an older release, and does not check that writes are delivered. Restart it.'
  return filled(result, { undelivered: [], warnings: [warning] })
}

/** Such a daemon takes a route or an option that it does not know for a mistake of the caller's. */
export function explainOlderDaemon(error: unknown): never {
  if (!hasCode(error, 'INVALID_INPUT') || !/no such route|Unrecognized key: "realign"/.test(error.message)) throw error
  throw failure('UNSUPPORTED_VERSION', 'The daemon is of an older release, which cannot do this. Restart it.', error)
}

function filled<T>(reply: T, defaults: Partial<T>): T {
  return { ...defaults, ...reply }
}
