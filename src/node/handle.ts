import { failure } from '../model/errors.js'
import { sleep } from '../model/runtime.js'
import { abortable } from '../model/signal.js'
import { defaultCollection } from '../model/validation.js'
import type { Backend } from './backend.js'
import { type Collection, collectionOver } from './collection.js'
import { systemRuntime } from './system-runtime.js'
import type { Abortable } from './types.js'

export interface WaitOptions extends Abortable {
  /** A minute by default. */
  readonly timeoutMs?: number | undefined
}

/** A node, whether it runs in this process or is a daemon. */
export interface PeelsyncNode extends Omit<Backend, 'data'> {
  /** The collection `default` unless named. It need not exist yet. */
  collection(name?: string): Collection
  /** Resolves once the node has a link, and every linked peer's digest equals its own. It starts no exchange itself. */
  waitForSync(options?: WaitOptions): Promise<void>
}

const pollEveryMs = 25

/** The public face of a backend. It holds nothing else, so nothing else becomes a promise to users. */
export function handleOf(backend: Backend): PeelsyncNode {
  return {
    collection: (name = defaultCollection) => collectionOver(backend.data, name),
    status: () => backend.status(),
    sync: (options) => backend.sync(options),
    invite: (options) => backend.invite(options),
    join: (ticket, options) => backend.join(ticket, options),
    members: () => backend.members(),
    revoke: (target) => backend.revoke(target),
    resetIdentity: (options) => backend.resetIdentity(options),
    pause: () => backend.pause(),
    resume: () => backend.resume(),
    verify: (options) => backend.verify(options),
    close: () => backend.close(),
    async waitForSync({ timeoutMs = 60_000, signal } = {}) {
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
    },
  }
}
