import { failure, hasCode } from '../model/errors.js'
import { silentLog } from '../model/runtime.js'
import { LocalData } from './data/local-data.js'
import { WriteGate } from './data/write-gate.js'
import { Folder } from './folder/folder.js'
import { describeProgram, findProgram, setProgramMark } from './folder/program-mark.js'
import { grant, invite, revoke, upgrade } from './members/admitting.js'
import { adoptName, checkMayWrite, joinCluster, renewIdentity } from './members/own-membership.js'
import { closeWriter, retain } from './members/retaining.js'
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
  RetainOptions,
  RetentionRule,
  Status,
  SyncOptions,
  SyncResult,
  VerifyResult,
} from './public/types.js'
import { repairStore } from './recovery/repair.js'
import { inspect } from './recovery/verify.js'
import { membersOf } from './status/members.js'
import { rulesIn } from './status/retention.js'
import { statusSourceOf } from './status/source.js'
import { statusOf } from './status/status.js'
import { runDelivery, runSync } from './syncing/run-sync.js'
import { systemRuntime } from './system/system-runtime.js'

export interface LocalNodeOptions extends PresenceOptions {
  readonly dir: string
  readonly lockWaitMs?: number | undefined
  /** It is opened by a user's program, and neither by a command nor by the daemon. */
  readonly isProgram?: boolean | undefined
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

  static async open({
    dir,
    lockWaitMs = defaultLockWaitMs,
    isProgram,
    ...options
  }: LocalNodeOptions): Promise<LocalNode> {
    const { log = silentLog, mount, keepsLinks } = options
    const { name } = options.settings
    const folder = await Folder.open({ dir, log, lockWaitMs, identity: mount?.identity, name }).catch(
      (error: unknown) => {
        const program = hasCode(error, 'FOLDER_IN_USE') ? findProgram(dir) : undefined
        if (program === undefined) throw error
        throw failure('FOLDER_IN_USE', `${describeProgram(dir, program)} End it, or give this node another folder.`)
      },
    )
    const node = new LocalNode(folder, options)
    try {
      setProgramMark(dir, isProgram ? { pid: process.pid, keepsLinks } : undefined)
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

  async retention(): Promise<RetentionRule[]> {
    return rulesIn(this.membership.roster)
  }

  retain(pattern: string, options: RetainOptions): Promise<RetentionRule[]> {
    return retain(this.presence, pattern, options)
  }

  closeWriter(pattern: string, writer: string): Promise<string[]> {
    return closeWriter(this.presence, pattern, writer)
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
    return (this.closed ??= this.presence.close().finally(() => {
      setProgramMark(this.folder.dir, undefined)
      return this.folder.close(maxShrinkMs)
    }))
  }
}
