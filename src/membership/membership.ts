import { createHmac, timingSafeEqual } from 'node:crypto'
import { asBuffer, malformed, sameBytes } from '../model/bytes.js'
import { failure, hasCode } from '../model/errors.js'
import { limits } from '../model/limits.js'
import type { Retention } from '../model/retention.js'
import type { Runtime } from '../model/runtime.js'
import type { Scope } from '../model/scope.js'
import { listed } from '../model/wording.js'
import { hasWritten } from '../store/commit/writer.js'
import { endOutbox, outboxesOf } from '../store/forgetting/outbox.js'
import type { Database } from '../store/sqlite/database.js'
import { Meta } from '../store/sqlite/meta.js'
import { initStore, type Store } from '../store/store.js'
import { newestProtocol } from '../sync/peer/terms.js'
import { CardLimit } from './card-limit.js'
import type { Directory } from './directory.js'
import { peerIdOf, type SigningKey } from './keys.js'
import {
  blankGrant,
  type CardContent,
  type Grant,
  type GrantContent,
  maxWritersInCard,
  openNotice,
  signCard,
  signGrant,
} from './notices.js'
import { isAuthorised, replaces } from './precedence.js'
import { type Access, fullAccess, type Rights, rightsOf, withName } from './rights.js'
import { clearNotices, noChange, type NoticeOpener, Roster, saveNotice } from './roster.js'

const clusterSecretBytes = 32

/** The public keys that a store belongs to, in hex. Key files are checked against them. */
export interface StoredIdentity {
  readonly peer: string
  readonly cluster: string
}

export function storedIdentity(meta: Meta): { peer: Buffer; cluster: Buffer } {
  const { peer, cluster } = meta.require<StoredIdentity>('identity')
  return { peer: Buffer.from(peer, 'hex'), cluster: Buffer.from(cluster, 'hex') }
}

export function saveIdentity(meta: Meta, peer: Uint8Array, cluster: Uint8Array): void {
  meta.set('identity', { peer: asBuffer(peer).toString('hex'), cluster: asBuffer(cluster).toString('hex') })
}

/** Within a transaction: fills a new store as the founder, and only member, of a cluster of its own. */
export function foundCluster(
  db: Database,
  identity: SigningKey,
  root: SigningKey,
  runtime: Runtime,
  name?: string,
): void {
  const meta = new Meta(db)
  initStore(meta, runtime.randomBytes(clusterSecretBytes), runtime)
  saveIdentity(meta, identity.publicKey, root.publicKey)
  grantSelf(db, identity, root, { names: name === undefined ? [] : [{ name, rank: 0 }] })
}

export function grantSelf(
  db: Database,
  identity: SigningKey,
  root: SigningKey,
  more: Partial<GrantContent> = {},
): void {
  const content = { ...blankGrant, access: fullAccess, admin: true, serial: 1, protocol: newestProtocol, ...more }
  const grant = openNotice(signGrant(root, root.publicKey, identity.publicKey, content), root.publicKey)
  if (grant !== undefined) saveNotice(db, grant)
}

export interface MembershipOptions {
  readonly store: Store
  /** The store's file, which also holds the roster. */
  readonly db: Database
  readonly runtime: Runtime
  readonly identity: SigningKey
  /** Ignored unless it is this cluster's. */
  readonly root: SigningKey | undefined
  readonly openNotice?: NoticeOpener | undefined
}

/** Who this node is, which cluster it is in, and what it may do there. */
export class Membership {
  readonly identity: SigningKey
  readonly peerId: string
  readonly roster: Roster
  cluster: Uint8Array
  private readonly options: MembershipOptions

  constructor(options: MembershipOptions) {
    this.options = options
    this.identity = options.identity
    this.peerId = peerIdOf(options.identity.publicKey)
    this.cluster = storedIdentity(options.store.meta).cluster
    this.roster = new Roster(options.db, this.cluster, {
      self: this.peerId,
      open: options.openNotice,
      cardLimit: new CardLimit(options.runtime),
    })
    this.roster.changed.listen(({ affected }) => affected.has(this.peerId) && this.keepRights())
  }

  /** The root key, on the founder. */
  get root(): SigningKey | undefined {
    const { root } = this.options
    return root !== undefined && sameBytes(root.publicKey, this.cluster) ? root : undefined
  }

  /** Undefined between a reset of the identity and the next join. */
  get grant(): Grant | undefined {
    return this.roster.grantOf(this.peerId)
  }

  get isMember(): boolean {
    return this.roster.isMember(this.peerId)
  }

  get isAdmin(): boolean {
    return this.root !== undefined || this.grant?.admin === true
  }

  get rights(): Rights {
    return this.roster.rightsOf(this.peerId)
  }

  /** The oldest wire protocol that this node will speak. */
  get oldestProtocol(): number {
    return oldestProtocolOf(this.roster, this.options.store)
  }

  /** Refuses `what` while it would shut out a member. */
  checkAllUpgraded(what: string, wayOut = 'pass --force'): void {
    const outdated = outdatedMembers(this.roster, this.peerId).map((peerId) => this.roster.labelOf(peerId))
    if (outdated.length === 0) return
    const why = `${what} needs wire protocol 2, which these members are not known to speak: ${listed(outdated)}.`
    const force = `or ${wayOut} to leave them out until they are upgraded. They then still trust each other, and hear of no revocation.`
    throw failure('UPGRADE_NEEDED', `${why} Upgrade them and let them sync once, or revoke them, ${force}`)
  }

  /** Refuses a further collection if a member of protocol 1 could not hold it. */
  checkGrowth(collections: number): void {
    if (collections < limits.maxCollectionsInProtocol1 || this.oldestProtocol > 1) return
    const what = `Having more than ${limits.maxCollectionsInProtocol1} collections`
    this.checkAllUpgraded(what, 'run "peelsync upgrade --force" on the founder')
  }

  /** Refuses the first use of something that a member of protocol 1 would get wrong. */
  checkMayForget(what: string, wayOut?: string): void {
    if (this.oldestProtocol === 1) this.checkAllUpgraded(what, wayOut)
  }

  /** Before the node goes on the network: a collection that is no outbox any more must not pass for a whole one. */
  async prepareOutboxes(sendOnly: Scope): Promise<void> {
    const { store } = this.options
    if (!sendOnly.isEmpty) {
      this.checkMayForget('The setting "send_only"', 'run "peelsync upgrade --force" on the founder')
      store.history.markAsUsed()
    }
    for (const name of store.history.isUsed ? outboxesOf(store) : []) {
      if (!sendOnly.covers(name)) await endOutbox({ store, name })
    }
  }

  /** Has the store forget by the cluster's policy and this node's rights, from here on. */
  governForgetting(sendOnly: Scope, keepSentMs: number): void {
    const { roster } = this
    const { forgetter, history } = this.options.store
    const rules = {
      retentionOf: (name: string): Retention => roster.retention.of(name),
      mayWrite: (name: string): boolean => this.rights.write.covers(name),
      keepSentMs: (name: string): number | undefined => (sendOnly.covers(name) ? keepSentMs : undefined),
    }
    let followed = roster.retention
    roster.changed.listen(({ affected }) => {
      if (followed !== roster.retention || affected.has(this.peerId)) forgetter.visitAll()
      followed = roster.retention
    })
    if (this.isLone) history.clock.trustWallClock()
    forgetter.rules = rules
  }

  /** Whether no other node has ever been given a grant here. */
  get isLone(): boolean {
    return this.root !== undefined && this.roster.allGrants().every((grant) => grant.peerId === this.peerId)
  }

  /** Shows knowledge of the cluster's secret, in a way that is of no use between any other two peers or the other way. */
  proof(prover: string, verifier: string): Uint8Array {
    return createHmac('sha256', this.options.store.secret).update(`peelsync/link/${prover}/${verifier}`).digest()
  }

  isProofFrom(peerId: string, mac: Uint8Array): boolean {
    const expected = this.proof(peerId, this.peerId)
    return mac.length === expected.length && timingSafeEqual(mac, expected)
  }

  /** Refuses a write that no other node would ever take. A node that is no member now keeps the rights that it had. */
  checkMayWrite(collection: string): void {
    const { write, read } = this.isMember ? this.rights : rightsOf(this.formerAccess())
    if (write.covers(collection)) return
    const quotedName = JSON.stringify(collection)
    const claimed = this.grant?.names.at(0)?.name
    const why =
      this.isMember && this.grant?.rights.write.covers(collection)
        ? `Another member holds the name "${claimed}", so this node may not write ${quotedName} any more.`
        : write.isEmpty
          ? 'This node is a reader, and takes no writes. Write on a node with the role "writer".'
          : read.covers(collection)
            ? `This node may only read the collection ${quotedName}. Write it on a node whose grant allows that.`
            : `This node's grant does not cover the collection ${quotedName}.`
    throw failure('NOT_ALLOWED', why)
  }

  /** Saves what a revocation or a new identity would wipe out. */
  keepRights(): void {
    const { meta } = this.options.store
    const access = this.roster.standingOf(this.peerId)?.access
    if (access === undefined || JSON.stringify(access) === JSON.stringify(meta.get('rights') ?? fullAccess)) return
    ifThereIsRoom(() => meta.set('rights', access))
  }

  /** Signs a new card if the roster's says something else. Returns whether it did. */
  publishCard(whereabouts: Omit<CardContent, 'protocol' | 'writers'>): boolean {
    const known = this.roster.cardOf(this.peerId)
    if (this.grant?.access === undefined) return false
    const present = this.rights.write.isEmpty ? [] : ifThereIsRoom(() => this.options.store.reserveWriterIds())
    const told = known?.writers ?? []
    const writers = [...(present ?? []).filter((id) => !told.includes(id)), ...told].slice(0, maxWritersInCard)
    const content = { sendOnly: [], ...whereabouts, protocol: newestProtocol, writers }
    const fields = Object.keys(content) as (keyof CardContent)[]
    if (fields.every((field) => JSON.stringify(known?.[field]) === JSON.stringify(content[field]))) return false
    const serial = nextSerial(known?.serial, this.options.runtime)
    this.roster.accept([signCard(this.identity, this.cluster, serial, content)])
    return true
  }

  /** This node's grant in an admin's answer, where it comes first, and the grant of the admin that signed it. */
  grantsIn(cluster: Uint8Array, notices: readonly Uint8Array[]): [own: Grant, ...issuers: Grant[]] {
    const own = notices.length === 0 ? undefined : openNotice(notices[0], cluster)
    if (own?.kind === 'grant' && own.peerId === this.peerId && own.access !== undefined) {
      if (own.issuer === undefined) return [own]
      for (const bytes of notices.slice(1)) {
        const issuers = openNotice(bytes, cluster)
        if (issuers?.kind !== 'grant' || issuers.peerId !== own.issuer || issuers.issuer !== undefined) continue
        if (issuers.admin && isAuthorised(own, issuers)) return [own, issuers]
      }
    }
    throw malformed("the admin's answer holds no grant for this node")
  }

  /** Becomes a member of the cluster that `notices` are from. */
  async enter(cluster: Uint8Array, secret: Uint8Array, notices: readonly Uint8Array[]): Promise<void> {
    const { store, db } = this.options
    const grants = this.grantsIn(cluster, notices)
    const [{ access = fullAccess, names }] = grants
    if (secret.length !== clusterSecretBytes) throw malformed("the admin's answer holds no secret")
    await store.adoptSecret(secret, () => {
      if (!sameBytes(cluster, this.cluster)) clearNotices(db)
      saveIdentity(store.meta, this.identity.publicKey, cluster)
      for (const grant of grants) {
        // What this node knows of the admin may be newer, such as its removal.
        const known = sameBytes(cluster, this.cluster) ? this.roster.grantOf(grant.peerId) : undefined
        if (known === undefined || grant.peerId === this.peerId || replaces(grant, known)) saveNotice(db, grant)
      }
      store.meta.set('rights', withName(access, names.at(0)?.name))
    })
    this.cluster = cluster
    this.roster.reload(cluster)
    this.roster.changed.emit({ ...noChange(undefined), notices: grants, affected: new Set([this.peerId]) })
    this.roster.accept(notices)
  }

  /** Without a saved entry, a node that holds records and has never made one is taken for a reader. */
  private formerAccess(): Access {
    const { store } = this.options
    const role = store.lastRow > 0 && !hasWritten(store.meta) && this.grant !== undefined ? 'reader' : 'writer'
    return store.meta.get<Access>('rights') ?? { role, collections: [] }
  }
}

export function oldestProtocolOf(roster: Directory, store: Store): number {
  return roster.isUpgraded || store.history.isUsed || store.collectionCount > limits.maxCollectionsInProtocol1 ? 2 : 1
}

/** The members that are not known to speak protocol 2. */
export function outdatedMembers(roster: Directory, self: string): string[] {
  return roster
    .allGrants()
    .map(({ peerId }) => peerId)
    .filter((peerId) => peerId !== self && roster.isMember(peerId) && roster.protocolOf(peerId) < 2)
}

/** For what is worth saving, but not worth failing over. */
export function ifThereIsRoom<T>(save: () => T): T | undefined {
  try {
    return save()
  } catch (error) {
    if (!hasCode(error, 'DISK_FULL', 'STORAGE_FAILED')) throw error
    return undefined
  }
}

/** Above the last whatever the wall clock says, and by the wall clock above any that a restored node has forgotten. */
export function nextSerial(last: number | undefined, runtime: Runtime): number {
  return Math.max((last ?? 0) + 1, Math.floor(runtime.wallMs()))
}
