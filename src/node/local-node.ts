import { silentLog } from '../model/runtime.js'
import { LocalData } from './data/local-data.js'
import { WriteGate } from './data/write-gate.js'
import { Folder } from './folder/folder.js'
import { grant, invite, revoke, upgrade } from './members/admitting.js'
import { adoptName, checkMayWrite, joinCluster, renewIdentity } from './members/own-membership.js'
import { Presence, type PresenceOptions } from './online/presence.js'
import type { Backend, DataBackend } from './public/backend.js'
import type {
  Abortable,
  CompactResult,
  DeliveryOptions,
  GrantOptions,
  InviteOptions,
  JoinOptions,
  MembersOptions,
  StatusOptions,
  UpgradeOptions,
  JoinResult,
  Member,
  Status,
  SyncOptions,
  SyncResult,
  VerifyResult,
} from './public/types.js'
import { repairStore } from './recovery/repair.js'
import { inspect } from './recovery/verify.js'
import { membersOf } from './status/members.js'
import { statusSourceOf } from './status/source.js'
import { statusOf } from './status/status.js'
import { runDelivery, runSync } from './syncing/run-sync.js'
import { systemRuntime } from './system/system-runtime.js'

export interface LocalNodeOptions extends PresenceOptions {
  readonly dir: string
  readonly lockWaitMs?: number | undefined
}

/** Enough to ride out another process asking whether the folder is in use. */
const defaultLockWaitMs = 500
/** A daemon that is told to stop must not take long over it, and goes on shrinking when it next runs. */
const maxShrinkWhenStoppingMs = 2000

/** A node in this process. It opens and closes the parts, and passes each call to the one whose job it is. */
export class LocalNode implements Backend {
  readonly folder: Folder
  readonly data: DataBackend
  private readonly presence: Presence
  private readonly writes = new WriteGate()
  private closed: Promise<void> | undefined

  private constructor(folder: Folder, options: PresenceOptions) {
    const presence = new Presence(folder, options)
    const mayWrite = (collection: string): void => checkMayWrite(presence, collection)
    const data = new LocalData({
      store: folder.store,
      runtime: systemRuntime,
      checkMayWrite: mayWrite,
      checkMayExpire: () => presence.membership.checkMayForget('A value with a lifetime'),
      roster: () => presence.membership.roster,
      polls: false,
    })
    this.folder = folder
    this.presence = presence
    this.data = this.writes.guard(data)
  }

  static async open({ dir, lockWaitMs = defaultLockWaitMs, ...options }: LocalNodeOptions): Promise<LocalNode> {
    const { log = silentLog, mount, keepsLinks } = options
    const { name } = options.settings
    const node = new LocalNode(await Folder.open({ dir, log, lockWaitMs, identity: mount?.identity, name }), options)
    try {
      if (name !== undefined) adoptName(node.presence, name)
      if (keepsLinks) await node.presence.goOnline()
    } catch (error) {
      await node.close()
      throw error
    }
    return node
  }

  get membership(): Presence['membership'] {
    return this.presence.membership
  }

  get networking(): Presence['networking'] {
    return this.presence.networking
  }

  async status(options: StatusOptions = {}): Promise<Status> {
    return statusOf(statusSourceOf(this.presence), options)
  }

  async members(options: MembersOptions = {}): Promise<Member[]> {
    return membersOf(statusSourceOf(this.presence), options)
  }

  sync(options: SyncOptions = {}): Promise<SyncResult> {
    return runSync(options, this.presence)
  }

  waitForDelivery(options: DeliveryOptions = {}): Promise<void> {
    return runDelivery(options, this.presence)
  }

  async invite(options: InviteOptions = {}): Promise<string> {
    return invite(this.presence, options)
  }

  async grant(member: string, options: GrantOptions): Promise<Member> {
    return grant(this.presence, member, options)
  }

  async upgrade(options: UpgradeOptions = {}): Promise<void> {
    upgrade(this.presence, options)
  }

  async revoke(target: string): Promise<void> {
    revoke(this.presence, target)
  }

  join(ticket: string, options: JoinOptions = {}): Promise<JoinResult> {
    return joinCluster(this.presence, this.writes, ticket, options)
  }

  resetIdentity({ keep = false }: { keep?: boolean | undefined } = {}): ReturnType<Backend['resetIdentity']> {
    return renewIdentity(this.presence, keep)
  }

  pause(): Promise<void> {
    return this.presence.setPaused(true)
  }

  resume(): Promise<void> {
    return this.presence.setPaused(false)
  }

  async verify({ repair = false, signal }: Abortable & { repair?: boolean | undefined } = {}): Promise<VerifyResult> {
    if (repair) return repairStore(this.folder, () => this.sync({ signal }), signal)
    return (await inspect(this.folder.paths.store, signal)).result
  }

  async compact({ signal }: Abortable = {}): Promise<CompactResult> {
    // Loading the membership gives the store its rules.
    if (this.membership.grant !== undefined) await this.folder.store.forgetter.catchUp()
    return this.folder.compact(signal)
  }

  close(): Promise<void> {
    const maxShrinkMs = this.presence.options.keepsLinks ? maxShrinkWhenStoppingMs : Infinity
    return (this.closed ??= this.presence.close().finally(() => this.folder.close(maxShrinkMs)))
  }
}
