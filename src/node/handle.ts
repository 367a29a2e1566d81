import { defaultCollection } from '../model/validation.js'
import type { Backend } from './backend.js'
import { type Collection, collectionOver } from './collection.js'
import type { WaitOptions } from './types.js'
import { waitForSync } from './waiting.js'

/** A node, whether it runs in this process or is a daemon. */
export interface PeelsyncNode extends Omit<Backend, 'data'> {
  /** The collection `default` unless named. It need not exist yet. */
  collection(name?: string): Collection
  /** Resolves once the node has a link, and every linked peer's digest equals its own. It starts no exchange itself. */
  waitForSync(options?: WaitOptions): Promise<void>
}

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
    waitForSync: (options) => waitForSync(backend, options),
  }
}
