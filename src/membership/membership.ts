import { createHmac, timingSafeEqual } from 'node:crypto'
import { asBuffer, malformed, sameBytes } from '../model/bytes.js'
import { failure, hasCode } from '../model/errors.js'
import type { Runtime } from '../model/runtime.js'
import { hasWritten } from '../store/commit/writer.js'
import type { Database } from '../store/sqlite/database.js'
import { Meta } from '../store/sqlite/meta.js'
import { initStore, type Store } from '../store/store.js'
import { CardLimit } from './card-limit.js'
import { peerIdOf, type SigningKey } from './keys.js'
import { type CardContent, covers, type Grant, openNotice, signCard, signGrant } from './notices.js'
import { clearNotices, type NoticeOpener, Roster, saveNotice } from './roster.js'

const clusterSecretBytes = 32

type Rights = Pick<Grant, 'role' | 'collections'>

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
export function foundCluster(db: Database, identity: SigningKey, root: SigningKey, runtime: Runtime): void {
  const meta = new Meta(db)
  initStore(meta, runtime.randomBytes(clusterSecretBytes), runtime)
  saveIdentity(meta, identity.publicKey, root.publicKey)
  grantSelf(db, identity, root)
}

export function grantSelf(db: Database, identity: SigningKey, root: SigningKey): void {
  const grant = openNotice(signGrant(root, identity.publicKey, 1, 'writer', []), root.publicKey)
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
      open: options.openNotice,
      cardLimit: new CardLimit(options.runtime),
    })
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

  /** Whether this node sends the records of a collection to its peers. */
  sends(collection: string, subscriptions: readonly string[]): boolean {
    const { grant } = this
    return grant?.role === 'writer' && covers(grant.collections, collection) && covers(subscriptions, collection)
  }

  /** Refuses a write that no other node would ever take. A node that is no member now keeps the rights that it had. */
  checkMayWrite(collection: string): void {
    const { role, collections } = this.grant?.role === undefined ? this.formerRights() : this.grant
    if (role === 'reader') {
      throw failure(
        'NOT_ALLOWED',
        'This node is a reader, and takes no writes. Write on a node with the role "writer".',
      )
    }
    if (!covers(collections, collection)) {
      throw failure('NOT_ALLOWED', `This node's grant does not cover the collection ${JSON.stringify(collection)}.`)
    }
  }

  /** Saves what a revocation or a new identity would wipe out. A node that has joined with this release has done so. */
  keepRights(): void {
    const { meta } = this.options.store
    const { role, collections = [] } = this.grant ?? {}
    const isLimited = role === 'reader' || collections.length > 0
    if (!isLimited || meta.get('rights') !== undefined) return
    try {
      meta.set('rights', { role, collections })
    } catch (error) {
      if (!hasCode(error, 'DISK_FULL', 'STORAGE_FAILED')) throw error
    }
  }

  /** Signs a new card if the roster's says something else. Returns whether it did. */
  publishCard(content: CardContent): boolean {
    const known = this.roster.cardOf(this.peerId)
    const { addresses = [], subscriptions = [], relay = false } = known ?? {}
    const said = JSON.stringify([addresses, subscriptions, relay])
    if (said === JSON.stringify([content.addresses, content.subscriptions, content.relay])) return false
    const serial = nextSerial(known?.serial, this.options.runtime)
    this.roster.accept([signCard(this.identity, this.cluster, serial, content)])
    return true
  }

  /** This node's grant in a founder's answer, where it comes first. */
  grantIn(cluster: Uint8Array, notices: readonly Uint8Array[]): Grant {
    const grant = notices.length === 0 ? undefined : openNotice(notices[0], cluster)
    if (grant?.kind === 'grant' && grant.peerId === this.peerId) return grant
    throw malformed("the founder's answer holds no grant for this node")
  }

  /** Becomes a member of the cluster that `notices` are from. */
  async enter(cluster: Uint8Array, secret: Uint8Array, notices: readonly Uint8Array[]): Promise<void> {
    const { store, db } = this.options
    const grant = this.grantIn(cluster, notices)
    if (secret.length !== clusterSecretBytes) throw malformed("the founder's answer holds no secret")
    await store.adoptSecret(secret, () => {
      if (!sameBytes(cluster, this.cluster)) clearNotices(db)
      saveIdentity(store.meta, this.identity.publicKey, cluster)
      saveNotice(db, grant)
      store.meta.set('rights', { role: grant.role, collections: grant.collections } satisfies Rights)
    })
    this.cluster = cluster
    this.roster.reload(cluster)
    this.roster.changed.emit({ notices: [grant], from: undefined })
    this.roster.accept(notices)
  }

  /** Without a saved entry, a node that holds records and has never made one is taken for a reader. */
  private formerRights(): Rights {
    const { store } = this.options
    const role = store.lastRow > 0 && !hasWritten(store.meta) && this.grant !== undefined ? 'reader' : 'writer'
    return store.meta.get<Rights>('rights') ?? { role, collections: [] }
  }
}

/** Above the last whatever the wall clock says, and by the wall clock above any that a restored node has forgotten. */
export function nextSerial(last: number | undefined, runtime: Runtime): number {
  return Math.max((last ?? 0) + 1, Math.floor(runtime.wallMs()))
}
