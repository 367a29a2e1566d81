import { Admission } from '../../src/membership/admission.js'
import { peerIdOf, type SigningKey } from '../../src/membership/keys.js'
import { Membership } from '../../src/membership/membership.js'
import { subscribedTo } from '../../src/membership/notices.js'
import { type Access, type Rights, rightsOf, type Role, withName } from '../../src/membership/rights.js'
import { decodeTicket } from '../../src/membership/ticket.js'
import { limits } from '../../src/model/limits.js'
import { Scope } from '../../src/model/scope.js'
import { Mesh, type MeshSettings } from '../../src/network/mesh.js'
import { importing, writing } from '../../src/store/commit/proposals.js'
import { SketchedStore } from '../../src/store/replica/for-sync.js'
import { SavedSketches } from '../../src/store/sketch/saved-sketches.js'
import { type Commit, Store } from '../../src/store/store.js'
import { defaultTuning } from '../../src/sync/exchange/tuning.js'
import { Replicator } from '../../src/sync/replicator.js'
import { watchClaims } from './claims.js'
import { Disk } from './disk.js'
import { Knowledge, type Write } from './model.js'
import { Endpoint, Host, type Line } from './network.js'
import { hours, ProcessRuntime } from './timeline.js'
import type { World } from './world.js'

export interface NodeSpec extends Partial<MeshSettings> {
  readonly role?: Role
  /** The collections of its grant. None means all. */
  readonly granted?: readonly string[]
  /** Patterns, in place of a role and its collections. */
  readonly write?: readonly string[]
  readonly read?: readonly string[]
  readonly admin?: boolean
  /** It listens nowhere, and says so. */
  readonly onlyDials?: boolean
  readonly line?: Line
  readonly isUndialable?: boolean
  /** Its links speak wire protocol 1 without additions, like those of the first release. */
  readonly lacksCapabilities?: boolean
}

/** One run of a node: the real parts, wired as in a daemon. */
export interface Process {
  readonly runtime: ProcessRuntime
  readonly endpoint: Endpoint
  readonly store: Store
  readonly sketched: SketchedStore
  readonly membership: Membership
  readonly replicator: Replicator
  readonly mesh: Mesh
}

export interface Change {
  readonly key: string
  readonly value: Uint8Array | null
}

export const fastLine: Line = { delayMs: 10, bytesPerSecond: 12_500_000 }
const defaults: MeshSettings = {
  peers: [],
  discovery: true,
  neighbours: 8,
  subscribe: [],
  sendOnly: [],
  relay: false,
  downloadLimit: 0,
  maxLinks: limits.maxLinks,
}
export const release = '0.2.0'
const runsStartAtMs = Date.UTC(2026, 0, 1)

const copyOf = (lists: Map<string, Write[]>) => new Map(Array.from(lists, ([name, list]) => [name, [...list]]))

/** A machine with its disk and wall clock, and the process that runs on it, if one does. */
export class SimNode {
  readonly name: string
  readonly peerId: string
  readonly identity: SigningKey
  /** Of the cluster that it founded. */
  readonly root: SigningKey
  readonly admin: boolean
  access: Access
  rights: Rights
  settings: MeshSettings
  readonly host: Host
  readonly disk = new Disk()
  /** The writes that have reached this disk, less those that a restore took off it. */
  known = new Knowledge()
  /** With those that a restore took off it. */
  readonly everKnown = new Knowledge()
  /** What was written here, by collection and in order. */
  ownWrites = new Map<string, Write[]>()
  /** Those of them that it has rightly counted as delivered. */
  readonly delivered = new Set<Write>()
  process: Process | undefined
  isMember = false
  wallClockErrorMs = 0
  keepSentMs = 0
  stallMs = defaultTuning.stallMs
  private readonly world: World
  private knownAtBackup: Knowledge | undefined
  private ownWritesAtBackup = new Map<string, Write[]>()
  /** The writes that were asked for and are not yet committed, in order. */
  private requests: { changes: readonly Change[]; stored: number }[] = []

  constructor(world: World, name: string, keys: { identity: SigningKey; root: SigningKey }, spec: NodeSpec) {
    const {
      role = 'writer',
      granted = [],
      admin = false,
      write = admin ? ['*'] : undefined,
      read,
      onlyDials = false,
      line = fastLine,
      isUndialable = false,
      lacksCapabilities = false,
      ...settings
    } = spec
    this.world = world
    this.name = name
    this.identity = keys.identity
    this.root = keys.root
    this.peerId = peerIdOf(keys.identity.publicKey)
    this.admin = admin
    this.setAccess((write ?? read) ? { write: write ?? [], read: read ?? [] } : { role, collections: granted })
    this.settings = { ...defaults, ...settings }
    this.host = new Host(name, line)
    this.host.isUndialable = isUndialable || onlyDials
    this.host.onlyDials = onlyDials
    this.host.lacksCapabilities = lacksCapabilities
    world.network.place(this.host)
  }

  get running(): Process {
    if (this.process === undefined) throw new Error(`${this.name} is not running.`)
    return this.process
  }

  get hasBackup(): boolean {
    return this.knownAtBackup !== undefined
  }

  holds(collection: string): boolean {
    return this.rights.read.covers(collection) && subscribedTo(this.settings.subscribe).covers(collection)
  }

  writes(collection: string): boolean {
    return this.holds(collection) && this.rights.write.covers(collection)
  }

  /** A reader writes nothing at all. */
  get role(): Role {
    return this.rights.write.isEmpty ? 'reader' : 'writer'
  }

  /** Tells the checks what the node may do. An admin has to grant it too. */
  setAccess(access: Access): void {
    this.access = access
    this.rights = rightsOf(withName(access, this.name))
  }

  newRuntime(): ProcessRuntime {
    const { timeline, chance } = this.world
    const wallMs = (): number => Math.max(0, Math.floor(runsStartAtMs + timeline.nowMs + this.wallClockErrorMs))
    return new ProcessRuntime(timeline, chance.fork(), wallMs)
  }

  /** Without `keepsLinks` it dials only for an explicit sync. */
  start({ keepsLinks = true } = {}): void {
    if (this.process !== undefined) throw new Error(`${this.name} is running already.`)
    const { world, identity, root, settings } = this
    const { idBits, forcedMethod } = world.options
    const runtime = this.newRuntime()
    const log = world.monitor.logOf(this.name)
    const store = new Store(this.disk.db, { runtime, binding: this.disk.binding, log })
    const membership = new Membership({
      store,
      db: this.disk.db,
      runtime,
      identity,
      root,
      openNotice: world.notices.open,
    })
    const tuning = { ...defaultTuning, stallMs: this.stallMs, forcedMethod }
    const sketched = new SketchedStore(store, runtime, idBits, new SavedSketches(store, this.disk.shelf, 4))
    const replicator = new Replicator({ store: sketched, runtime, log, tuning, diskHasRoom: () => true })
    const endpoint = new Endpoint(world.network, this.host, this.peerId, runtime)
    const mesh = new Mesh({ settings, transport: endpoint, membership, replicator, store, runtime, log, release })
    this.process = { runtime, endpoint, store, sketched, membership, replicator, mesh }
    this.requests = []
    world.monitor.watch(this.name, this.process)
    if (world.oracle === undefined) {
      store.committed.listen((commit) => world.monitor.guard(() => this.learn(commit)))
      watchClaims(world, this)
    } else {
      world.oracle.watch(this)
    }
    const sendOnly = Scope.ofPatterns(settings.sendOnly)
    membership.governForgetting(sendOnly, this.keepSentMs)
    store.forgetter.visitAll()
    membership.prepareOutboxes(sendOnly).catch((error: unknown) => world.monitor.fail(error))
    replicator.warmUp()
    if (keepsLinks) mesh.start()
  }

  crash(how: 'killed' | 'power cut' = 'killed'): void {
    if (this.process === undefined) return
    this.world.monitor.note(this.name, how)
    this.process.runtime.hasEnded = true
    if (how === 'power cut') this.disk.shelf.loseEndsOfLogs()
    this.process.endpoint.vanish(how)
    this.process = undefined
  }

  async stop(): Promise<void> {
    const { mesh, replicator, sketched, store, runtime } = this.running
    await mesh.close()
    replicator.close()
    sketched.close()
    await store.close()
    await runtime.breathe()
    this.crash()
  }

  backUp(): void {
    this.disk.backUp()
    this.knownAtBackup = new Knowledge(this.known.writes)
    this.ownWritesAtBackup = copyOf(this.ownWrites)
  }

  restore(): void {
    this.crash()
    this.disk.restore(this.newRuntime())
    this.known = new Knowledge(this.knownAtBackup?.writes)
    this.ownWrites = copyOf(this.ownWritesAtBackup)
    this.world.revision++
  }

  /** Takes rows off the disk, as `sync --realign` does. */
  async discard(collection: string, rows: readonly number[]): Promise<void> {
    const { store } = this.running
    const stop = store.rebuilt.listen(() => {
      this.known = new Knowledge(this.stored())
      this.world.revision++
    })
    await store.discard(collection, rows, async (pages) => void Array.from(pages)).finally(stop)
  }

  /** Redeems a fresh ticket over the network. */
  async join(founder: SimNode): Promise<void> {
    const { membership, store, runtime } = founder.running
    const terms = { access: this.access, admin: this.admin, uses: 1, expiresInMs: hours }
    const ticket = decodeTicket(new Admission(membership, store, runtime).invite(terms, []))
    await this.running.mesh.join(ticket, [founder.host.address], { name: { text: this.name, isDefault: false } })
    this.isMember = true
    this.world.revision++
  }

  /** Resolves when the write is acknowledged. The keys are distinct. */
  async write(collection: string, changes: readonly Change[]): Promise<void> {
    const request = { changes, stored: 0 }
    const { store } = this.running
    const committing = store.commit(collection, () => {
      this.requests.push(request)
      return writing(changes)
    })
    await committing
    if (request.stored !== changes.length) throw new Error(`${this.name} acknowledged a write that it did not store.`)
  }

  async loadBaseline(collection: string, entries: readonly { key: string; value: Uint8Array }[]): Promise<void> {
    await this.running.store.commit(collection, () => importing(entries, true))
  }

  /** What the rows hold. */
  stored(): ReturnType<Knowledge['survivors']> {
    return Array.from(this.disk.versions(), ({ collection, version }) => this.world.model.identify(collection, version))
  }

  private learn({ collection, added, origin }: Commit): void {
    const { model } = this.world
    const request = origin === undefined && added[0].version.author !== null ? this.requests.shift() : undefined
    const asked = new Map(request?.changes.map(({ key, value }) => [key, value]))
    for (const { version } of added) {
      const value = request === undefined ? version.value : asked.get(version.key)
      if (value === undefined) throw new Error(`${this.name} stored a write that nobody asked for.`)
      if (origin === undefined) model.record(this.name, this.known, collection, version, value)
      const write = model.identify(collection, version)
      for (const knowledge of [this.known, this.everKnown]) knowledge.add(write)
      if (origin === undefined && this.ownWrites.get(collection)?.push(write) === undefined)
        this.ownWrites.set(collection, [write])
      if (request !== undefined) request.stored++
    }
    this.world.revision++
  }
}
