import type { SigningKey } from '../../membership/keys.js'
import { Membership, storedIdentity } from '../../membership/membership.js'
import { subscribedTo } from '../../membership/notices.js'
import { sameBytes } from '../../model/bytes.js'
import { failure } from '../../model/errors.js'
import { Mutex } from '../../model/mutex.js'
import { type Log, silentLog } from '../../model/runtime.js'
import { Scope } from '../../model/scope.js'
import type { Host } from '../../network/libp2p/libp2p-transport.js'
import type { Store } from '../../store/store.js'
import type { Folder } from '../folder/folder.js'
import { loadIdentityKey, loadRootKey } from '../folder/key-files.js'
import type { Settings } from '../settings/settings.js'
import { systemRuntime } from '../system/system-runtime.js'
import { withNames } from './named-log.js'
import type { Networking, Overrides } from './networking.js'

export interface PresenceOptions {
  readonly settings: Settings
  /** Whether to listen and keep links, as a daemon does. Otherwise libp2p is loaded only for a `sync` or a `join`. */
  readonly keepsLinks: boolean
  readonly log?: Log | undefined
  /** A libp2p node of the user's to run on, and its key. */
  readonly mount?: { readonly host: Host; readonly identity: SigningKey } | undefined
  readonly overrides?: Overrides | undefined
}

export function isPaused(store: Store): boolean {
  return store.meta.get<boolean>('paused') ?? false
}

/** Who a folder's node is, and whether it is on the network. Whatever changes either runs through `change`. */
export class Presence {
  readonly folder: Folder
  readonly options: PresenceOptions
  readonly subscribed: Scope
  readonly sendOnly: Scope
  /** Set while the node is on the network. */
  networking: Networking | undefined
  private readonly changes = new Mutex()
  private readonly closing = new AbortController()
  private loadedMembership: Membership | undefined

  constructor(folder: Folder, options: PresenceOptions) {
    this.folder = folder
    this.options = options
    this.subscribed = subscribedTo(options.settings.subscribe)
    this.sendOnly = Scope.ofPatterns(options.settings.sendOnly)
    folder.store.checkGrowth = (count) => this.loadedMembership?.checkGrowth(count)
  }

  get closingSignal(): AbortSignal {
    return this.closing.signal
  }

  /** Read on first use, so that a reset of the identity can mend a folder whose key is lost. */
  get membership(): Membership {
    if (this.loadedMembership !== undefined) return this.loadedMembership
    this.loadedMembership = loadMembership(this.folder, this.options.mount?.identity)
    this.loadedMembership.governForgetting(this.sendOnly, this.options.settings.keepSentMs)
    if (this.options.keepsLinks) this.folder.store.forgetter.visitAll()
    return this.loadedMembership
  }

  /** One at a time, and none once the node is closing. */
  change<T>(work: () => Promise<T>): Promise<T> {
    return this.changes.run(() => {
      this.closing.signal.throwIfAborted()
      return work()
    })
  }

  /** Within a change. */
  async goOnline(): Promise<Networking> {
    const { settings, keepsLinks, log = silentLog, mount, overrides } = this.options
    const { folder, membership } = this
    if (this.networking === undefined) await membership.prepareOutboxes(this.sendOnly)
    const { Networking } = await import('./networking.js')
    const options = {
      folder,
      membership,
      settings,
      log: withNames(log, membership.roster),
      keepsLinks,
      host: mount?.host,
      overrides,
    }
    return (this.networking ??= await Networking.start({ ...options, isPaused: isPaused(folder.store) }))
  }

  /** Within a change: takes the node off the network while `replace` gives its folder another identity. */
  async withNewIdentity(replace: () => void): Promise<void> {
    await this.goOffline()
    try {
      replace()
    } finally {
      this.loadedMembership = undefined
      if (this.options.keepsLinks) await this.goOnline()
    }
  }

  /** A node that keeps links forgets as it goes. Any other has only the moments in which a command runs. */
  async catchUpForgetting(): Promise<void> {
    if (!this.options.keepsLinks) await this.folder.store.forgetter.catchUp()
  }

  setPaused(paused: boolean): Promise<void> {
    return this.change(async () => {
      this.folder.store.meta.set('paused', paused)
      await this.networking?.setPaused(paused)
    })
  }

  checkNotPaused(): void {
    if (!isPaused(this.folder.store)) return
    throw failure('PAUSED', 'This node is paused, and sends nothing. Run "peelsync resume" first.')
  }

  close(): Promise<void> {
    this.closing.abort(failure('CLOSED', 'The node is closed.'))
    return this.changes.run(async () => {
      await this.goOffline()
      if (!this.options.keepsLinks) await this.folder.store.forgetter.finishVisits()
    })
  }

  private async goOffline(): Promise<void> {
    const { networking } = this
    this.networking = undefined
    await networking?.close()
  }
}

function loadMembership({ dir, db, store, paths }: Folder, mounted: SigningKey | undefined): Membership {
  const { peer } = storedIdentity(store.meta)
  const identity = mounted ?? loadIdentityKey(paths, peer)
  if (!sameBytes(identity.publicKey, peer)) {
    const wayOut = 'Give libp2p the same private key on every run.'
    throw failure('INVALID_SETTING', `The folder ${dir} belongs to another key. ${wayOut}`)
  }
  const membership = new Membership({ store, db, runtime: systemRuntime, identity, root: loadRootKey(paths) })
  membership.keepRights()
  return membership
}
