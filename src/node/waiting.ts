import { failure } from '../model/errors.js'
import { sleep } from '../model/runtime.js'
import { abortable } from '../model/signal.js'
import type { Backend } from './backend.js'
import { systemRuntime } from './system-runtime.js'
import type { WaitOptions } from './types.js'

const pollEveryMs = 25

export async function waitForSync(
  backend: Pick<Backend, 'status'>,
  { timeoutMs = 60_000, signal }: WaitOptions = {},
): Promise<void> {
  const deadlineMs = systemRuntime.monotonicMs() + timeoutMs
  for (;;) {
    const linked = (await backend.status()).peers.filter((peer) => peer.connected)
    const behind = linked.find((peer) => !peer.inSync)
    if (linked.length > 0 && behind === undefined) return
    if (systemRuntime.monotonicMs() > deadlineMs) {
      const why = behind === undefined ? 'No peer is linked.' : (behind.error ?? `${behind.peerId} still differs.`)
      throw failure('TIMEOUT', `Not in sync after ${timeoutMs / 1000} s. ${why}`)
    }
    await abortable(sleep(systemRuntime, pollEveryMs), signal)
  }
}
