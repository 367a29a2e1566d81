import type { Runtime } from '../../model/runtime.js'
import type { SyncStore } from '../../store/replica/for-sync.js'
import { BusyError } from '../wire/aborts.js'

const minGapMs = 1_000
/** About twenty times what reading a version takes, so that one peer can claim a twentieth of this node's time. */
const gapMsPerVersion = 0.1

/** A salted exchange reads a whole collection, so each peer gets one only now and then. */
export class SaltLimit {
  private readonly store: SyncStore
  private readonly runtime: Runtime
  private readonly nextAtMs = new Map<string, number>()

  constructor(store: SyncStore, runtime: Runtime) {
    this.store = store
    this.runtime = runtime
  }

  admit(peerId: string, collection: string): void {
    const now = this.runtime.monotonicMs()
    for (const [peer, atMs] of this.nextAtMs) if (atMs <= now) this.nextAtMs.delete(peer)
    if (this.nextAtMs.has(peerId)) throw new BusyError('A salted exchange with this peer ran only just now.')
    this.nextAtMs.set(peerId, now + minGapMs + this.store.collection(collection).versions * gapMsPerVersion)
  }
}
