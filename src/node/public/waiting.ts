import { raceSignal } from 'race-signal'
import { failure } from '../../model/errors.js'
import { sleep } from '../../model/runtime.js'
import { systemRuntime } from '../system/system-runtime.js'
import type { Backend } from './backend.js'
import type { PeerStatus, WaitOptions } from './types.js'

const pollEveryMs = 25

export async function waitForSync(
  backend: Pick<Backend, 'status'>,
  { timeoutMs = 60_000, signal }: WaitOptions = {},
): Promise<void> {
  const deadlineMs = systemRuntime.monotonicMs() + timeoutMs
  for (;;) {
    const why = whyNotInSync((await backend.status()).peers)
    if (why === undefined) return
    if (systemRuntime.monotonicMs() > deadlineMs)
      throw failure('TIMEOUT', `Not in sync after ${timeoutMs / 1000} s. ${why}`)
    await raceSignal(sleep(systemRuntime, pollEveryMs), signal)
  }
}

export function whyNotInSync(peers: readonly PeerStatus[]): string | undefined {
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
      ? `The reader ${differing.peerId} holds records that this node lacks.`
      : `This reader holds records that ${differing.peerId} lacks.`
  }
  if (differing !== undefined) return differing.error ?? `${differing.peerId} still differs.`
  return owed && `Writes made here have not reached ${owed.peerId}. ${owed.error ?? ''}`.trim()
}
