import { rmSync } from 'node:fs'
import { Founder } from '../membership/founder.js'
import type { SigningKey } from '../membership/keys.js'
import { Membership, storedIdentity } from '../membership/membership.js'
import { covers } from '../membership/notices.js'
import { decodeTicket, looksLikeTicket } from '../membership/ticket.js'
import { sameBytes } from '../model/bytes.js'
import { failure } from '../model/errors.js'
import { type Log, silentLog } from '../model/runtime.js'
import { withSignals } from '../model/signal.js'
import { checkCollectionName } from '../model/validation.js'
import type { Host } from '../network/libp2p/libp2p-transport.js'
import { splitPeerId } from '../network/transport/transport.js'
import { addressesFromBytes, expandListen } from './settings/addresses.js'
import type { Backend, DataBackend } from './public/backend.js'
import { Folder, settleHome } from './folder/folder.js'
import { resetIdentity } from './folder/identity-reset.js'
import { loadIdentityKey, loadRootKey } from './folder/key-files.js'
import { LocalData } from './data/local-data.js'
import type { Networking, Overrides } from './online/networking.js'
import { membershipProblem } from './status/problems.js'
import { repairStore } from './recovery/repair.js'
import { runDelivery, runSync, type SyncingNode } from './syncing/run-sync.js'
import { defaultListen, type Settings } from './settings/settings.js'
import { isPaused, membersOf, orNull, statusOf, type StatusSource } from './status/status.js'
import { systemRuntime } from './system/system-runtime.js'
import { ticketAddresses } from './settings/ticket-addresses.js'
import type {
  Abortable,
  DeliveryOptions,
  InviteOptions,
  JoinResult,
  Member,
  Status,
  SyncOptions,
  SyncResult,
  VerifyResult,
} from './public/types.js'
import { inspect } from './recovery/verify.js'
import { WriteGate } from './data/write-gate.js'

export interface LocalNodeOptions {
  readonly dir: string
  readonly settings: Settings
  /** Whether to listen and keep links, as a daemon does. Otherwise libp2p is loaded only for a `sync` or a `join`. */
  readonly keepsLinks: boolean
  readonly log?: Log | undefined
  readonly lockWaitMs?: number | undefined
  /** A libp2p node of the user's to run on, and its key. */
  readonly mount?: { readonly host: Host; readonly identity: SigningKey } | undefined
  readonly overrides?: Overrides | undefined
}

const dayMs = 24 * 3600 * 1000
/** Enough to ride out another process asking whether the folder is in use. */
const defaultLockWaitMs = 500

/** A node in this process: a folder, a membership and, when needed, the network. */
export class LocalNode implements Backend {
  readonly folder: Folder
  readonly data: DataBackend
  /** Set while the node is on the network. */
  networking: Networking | undefined
  private readonly options: LocalNodeOptions
  private readonly writes = new WriteGate()
  private loadedMembership: Membership | undefined
  /** The end of the chain of calls that change the node's identity, cluster or network, which run one at a time. */
  private changing: Promise<unknown> = Promise.resolve()
  private readonly closing = new AbortController()
  private closed: Promise<void> | undefined

  private constructor(options: LocalNodeOptions, folder: Folder) {
    this.options = options
    this.folder = folder
    const checkMayWrite = (collection: string): void => this.checkMayWrite(collection)
    this.data = this.writes.guard(
      new LocalData({ store: folder.store, runtime: systemRuntime, checkMayWrite, polls: false }),
    )
  }

  static async open(options: LocalNodeOptions): Promise<LocalNode> {
    const { dir, log = silentLog, lockWaitMs = defaultLockWaitMs, mount } = options
    const node = new LocalNode(options, await Folder.open({ dir, log, lockWaitMs, identity: mount?.identity }))
    try {
      if (options.keepsLinks) await node.network()
    } catch (error) {
      await node.close()
      throw error
    }
    return node
  }

  /** Read on first use, so that `resetIdentity` can mend a folder whose key is lost. */
  get membership(): Membership {
    const { store, paths } = this.folder
    if (this.loadedMembership !== undefined) return this.loadedMembership
    const { peer } = storedIdentity(store.meta)
    const identity = this.options.mount?.identity ?? loadIdentityKey(paths, peer)
    if (!sameBytes(identity.publicKey, peer)) {
      throw failure(
        'INVALID_SETTING',
        `The folder ${this.folder.dir} belongs to another key. Give libp2p the same private key on every run.`,
      )
    }
    const membership = new Membership({ store, runtime: systemRuntime, identity, root: loadRootKey(paths) })
    membership.keepRights()
    return (this.loadedMembership = membership)
  }

  async status(): Promise<Status> {
    return statusOf(this.statusSource())
  }

  async members(): Promise<Member[]> {
    return membersOf(this.statusSource())
  }

  async sync(options: SyncOptions = {}): Promise<SyncResult> {
    return runSync(options, this.syncing())
  }

  async waitForDelivery(options: DeliveryOptions = {}): Promise<void> {
    return runDelivery(options, this.syncing())
  }

  async invite({
    role = 'writer',
    collections = [],
    uses = 1,
    expiresInMs = dayMs,
    addresses,
  }: InviteOptions = {}): Promise<string> {
    return this.founder().invite(
      { role, collections, uses, expiresInMs },
      ticketAddresses(addresses, this.ownAddresses()),
    )
  }

  async join(text: string, { signal }: Abortable = {}): Promise<JoinResult> {
    const ticket = decodeTicket(text)
    return this.inTurn(async () => {
      const { membership } = this
      const isSameCluster = sameBytes(ticket.cluster, membership.cluster)
      const isMember = membership.grant?.role !== undefined
      if (!isSameCluster && isMember && !membership.isLone) {
        throw failure(
          'NOT_ALLOWED',
          'This node is a member of another cluster. Join from a new folder, and import an export of this one there.',
        )
      }
      if (!isSameCluster || !isMember) {
        this.checkNotPaused()
        const networking = await this.network()
        await withSignals([signal, this.closing.signal], (either) =>
          networking.mesh.join(ticket, addressesFromBytes(ticket.addresses), {
            signal: either,
            holdWrites: (redeem) => this.writes.holdDuring(redeem),
          }),
        )
        // The key of the cluster that this node was alone in is of no use any more.
        if (membership.root === undefined) rmSync(this.folder.paths.rootKey, { force: true })
        await networking.restartSearch()
      }
      const { role = null, collections = [] } = membership.grant ?? {}
      return {
        peerId: membership.peerId,
        role,
        collections: orNull(collections),
        alreadyMember: isSameCluster && isMember,
      }
    })
  }

  async revoke(target: string): Promise<void> {
    if (looksLikeTicket(target)) this.founder().cancelTicket(target)
    else this.founder().revokeMember(splitPeerId(target.trim()).peerId ?? target.trim())
  }

  resetIdentity({ keep = false }: { keep?: boolean | undefined } = {}): Promise<{
    peerId: string
    needsTicket: boolean
  }> {
    return this.inTurn(async () => {
      if (keep) {
        settleHome(this.folder.store)
      } else {
        if (this.options.mount !== undefined)
          throw failure('NOT_ALLOWED', "A mounted node's identity is that of its libp2p node.")
        await this.leaveNetwork()
        try {
          resetIdentity(this.folder)
        } finally {
          this.loadedMembership = undefined
          if (this.options.keepsLinks) await this.network()
        }
      }
      return { peerId: this.membership.peerId, needsTicket: this.membership.grant === undefined }
    })
  }

  pause(): Promise<void> {
    return this.setPaused(true)
  }

  resume(): Promise<void> {
    return this.setPaused(false)
  }

  async verify({ repair = false, signal }: Abortable & { repair?: boolean | undefined } = {}): Promise<VerifyResult> {
    const { store, paths } = this.folder
    return repair
      ? repairStore(store, () => this.sync({ signal }), signal)
      : (await inspect(paths.store, signal)).result
  }

  close(): Promise<void> {
    this.closing.abort(failure('CLOSED', 'The node is closed.'))
    return (this.closed ??= this.changing.then(() => this.leaveNetwork()).finally(() => this.folder.close()))
  }

  private inTurn<T>(change: () => Promise<T>): Promise<T> {
    const result = this.changing.then(() => {
      this.closing.signal.throwIfAborted()
      return change()
    })
    this.changing = result.catch(() => {})
    return result
  }

  private async network(): Promise<Networking> {
    const { settings, keepsLinks, log = silentLog, mount, overrides } = this.options
    const { folder, membership } = this
    const { Networking } = await import('./online/networking.js')
    const options = { folder, membership, settings, log, keepsLinks, host: mount?.host, overrides }
    return (this.networking ??= await Networking.start({ ...options, isPaused: isPaused(folder.store) }))
  }

  private async leaveNetwork(): Promise<void> {
    const { networking } = this
    this.networking = undefined
    await networking?.close()
  }

  private setPaused(paused: boolean): Promise<void> {
    return this.inTurn(async () => {
      this.folder.store.meta.set('paused', paused)
      await this.networking?.setPaused(paused)
    })
  }

  private checkNotPaused(): void {
    if (isPaused(this.folder.store))
      throw failure('PAUSED', 'This node is paused, and sends nothing. Run "peelsync resume" first.')
  }

  private checkMayWrite(collection: string): void {
    checkCollectionName(collection)
    this.membership.checkMayWrite(collection)
    if (!covers(this.options.settings.subscribe, collection)) {
      const name = JSON.stringify(collection)
      throw failure(
        'NOT_ALLOWED',
        `This node does not subscribe to the collection ${name}, so a write to it would never leave. Add it to "subscribe".`,
      )
    }
  }

  private syncing(): SyncingNode {
    const { folder, membership } = this
    return {
      folder,
      membership,
      subscribe: this.options.settings.subscribe,
      checkAllowed: () => {
        this.checkNotPaused()
        for (const { message } of membershipProblem(membership.grant)) throw failure('REFUSED', message)
      },
      mesh: async () => (await this.inTurn(() => this.network())).mesh,
    }
  }

  private founder(): Founder {
    return new Founder(this.membership, this.folder.store, systemRuntime)
  }

  /** Where the node is, or else where it will be once started: as configured, as last time, or on the default port. */
  private ownAddresses(): readonly string[] {
    const { settings, keepsLinks } = this.options
    if (keepsLinks) return this.networking?.transport.addresses() ?? []
    if (settings.announce.length > 0) return settings.announce
    const last = this.membership.roster.cardOf(this.membership.peerId)?.addresses
    return settings.listen === undefined && last !== undefined ? last : expandListen(settings.listen ?? defaultListen)
  }

  private statusSource(): StatusSource {
    const { settings, keepsLinks } = this.options
    const { roster, root } = this.membership
    const networking = keepsLinks ? this.networking : undefined
    return { store: this.folder.store, roster, founder: root !== undefined, subscribe: settings.subscribe, networking }
  }
}
