import { raceSignal } from 'race-signal'
import { failure } from '../../model/errors.js'
import { sleep } from '../../model/runtime.js'
import { systemRuntime } from '../system/system-runtime.js'
import type { Backend } from './backend.js'
import type { PeerStatus, Status, WaitOptions } from './types.js'

const pollEveryMs = 25

export async function waitForSync(
  backend: Pick<Backend, 'status'>,
  { timeoutMs = 60_000, signal }: WaitOptions = {},
): Promise<void> {
  const deadlineMs = systemRuntime.monotonicMs() + timeoutMs
  for (;;) {
    const why = whyNotInSync(await backend.status({ maxCollections: 0 }))
    if (why === undefined) return
    if (systemRuntime.monotonicMs() > deadlineMs)
      throw failure('TIMEOUT', `Not in sync after ${timeoutMs / 1000} s. ${why}`)
    await raceSignal(sleep(systemRuntime, pollEveryMs), signal)
  }
}

export function whyNotInSync({ peers, role }: Pick<Status, 'peers' | 'role'>): string | undefined {
  const syncing = peers.filter((peer) => peer.canSync)
  const differing = syncing.find((peer) => !peer.inSync)
  const owed = peers.find((peer) => peer.owed)
  if (syncing.length === 0) {
    return peers.some((peer) => peer.connected)
      ? 'No linked peer can exchange records with this node.'
      : 'No peer is linked.'
  }
  if (differing?.ahead) {
    return differing.role === 'reader'
      ? `The reader ${labelOf(differing)} holds records that this node lacks.`
      : role === 'reader'
        ? `This reader holds records that ${labelOf(differing)} lacks.`
        : `This node or ${labelOf(differing)} holds records of a collection that it only reads, which the other lacks.`
  }
  if (differing !== undefined) return differing.error ?? `${labelOf(differing)} still differs.`
  return owed && `Writes made here have not reached ${labelOf(owed)}. ${owed.error ?? ''}`.trim()
}

function labelOf({ name, peerId }: PeerStatus): string {
  return name ?? peerId
}
