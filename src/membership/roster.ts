import { hasCode } from '../model/errors.js'
import { Digest, type Hash, hashBytes, toHex } from '../model/hash.js'
import { Signal } from '../model/signal.js'
import { damagedDatabase, type Database } from '../store/sqlite/database.js'
import { Meta } from '../store/sqlite/meta.js'
import type { CardLimit } from './card-limit.js'
import { concerns, mayRelayForAll, relaysForAll } from './concern.js'
import { Directory } from './directory.js'
import { fingerprintBytes, fingerprintOf, type Grant, type Notice, openNotice } from './notices.js'
import { isAuthorised, replaces } from './precedence.js'

export type NoticeOpener = typeof openNotice

export interface RosterOptions {
  /** The node that owns the store. Without it the roster is only read. */
  readonly self?: string
  /** A simulator of many nodes passes one that checks each signature once for all of them. */
  readonly open?: NoticeOpener | undefined
  /** On the cards that peers bring. */
  readonly cardLimit?: CardLimit
}

export interface RosterChange {
  readonly notices: Notice[]
  /** The peer that brought them, if one did. */
  readonly from: string | undefined
  /** The members whose standing may have changed. A grant can change that of others than its own. */
  readonly affected: Set<string>
  /** Members that have ceased to be relays, which everyone must hear. */
  readonly formerRelays: Set<string>
}

export interface Outranked {
  readonly loser: Grant
  /** It was the member's grant here until now. Otherwise a peer has only shown it, and it may be long outdated. */
  readonly wasHeld: boolean
}

/** The digest of the saved notices, whose signatures have all been checked. */
const checkedEntry = 'checked'

/** The newest grant and card of each member that concerns this node, on disk and in memory. It is also the address book. */
export class Roster extends Directory {
  readonly changed = new Signal<RosterChange>()
  /** A grant has lost to the one that is held now. */
  readonly outranked = new Signal<Outranked>()
  private readonly db: Database
  private readonly options: RosterOptions
  private readonly open: NoticeOpener
  private readonly fingerprints = new Set<string>()
  private readonly unsaved = new Map<string, Notice>()
  private sum = new Digest()
  private cluster: Uint8Array

  constructor(db: Database, cluster: Uint8Array, options: RosterOptions = {}) {
    super()
    this.db = db
    this.cluster = cluster
    this.options = options
    this.open = options.open ?? openNotice
    this.reload(cluster)
  }

  /** Of every notice that is held. */
  get digest(): string {
    return this.sum.value.slice(0, fingerprintBytes)
  }

  /** The grants, cards and policies of these members, or of all. */
  noticesOf(grants: readonly Grant[] = this.allGrants()): Notice[] {
    return grants.flatMap((grant) => [grant, this.cardOf(grant.peerId) ?? [], this.policyOf(grant.peerId) ?? []].flat())
  }

  /**
   * Keeps those that are newer than what is known, and returns those that are outdated. A forged one
   * throws, after the good ones before it are kept.
   */
  accept(encoded: readonly Uint8Array[], from?: string): Notice[] {
    const opened: Notice[] = []
    let outdated: Notice[]
    try {
      for (const bytes of encoded) {
        const notice = this.fingerprints.has(fingerprintOf(bytes)) ? undefined : this.open(bytes, this.cluster)
        if (notice !== undefined) opened.push(notice)
      }
    } finally {
      outdated = this.merge(opened, from)
    }
    return outdated
  }

  /** For notices of this node's own making, which must not take effect unless they are on disk. `alongside` commits with them. */
  acceptDurably(encoded: readonly Uint8Array[], alongside: () => void = () => {}): void {
    const notices = encoded.flatMap((bytes) => this.open(bytes, this.cluster, true) ?? [])
    const sum = new Digest(this.sum.value)
    for (const notice of notices) {
      const dropped = [this.heldLike(notice), ...voidedBy(notice).map((kind) => this.heldLike({ ...notice, kind }))]
      for (const one of [notice, ...dropped]) if (one !== undefined) sum.toggle(padded(one.fingerprint))
    }
    this.db.transaction(() => {
      this.save([...this.unsaved.values(), ...notices], sum)
      alongside()
    })
    this.unsaved.clear()
    const change = noChange(undefined)
    for (const notice of notices) this.keep(notice, change)
    this.changed.emit(change)
  }

  reload(cluster: Uint8Array): void {
    this.cluster = cluster
    this.clear()
    for (const known of [this.fingerprints, this.unsaved]) known.clear()
    this.sum = new Digest()
    const sql = 'SELECT json_group_array(hex(bytes)) FROM (SELECT bytes FROM notices ORDER BY subject DESC)'
    const rows = this.db.json<string[]>(sql).map((hex) => Buffer.from(hex, 'hex'))
    const wereChecked = new Meta(this.db).get(checkedEntry) === toHex(digestOf(rows.map(fingerprintOf)))
    for (const bytes of rows) {
      try {
        const notice = this.open(bytes, cluster, wereChecked)
        if (notice === undefined) continue
        const known = this.heldLike(notice)
        if (this.hasPlaceFor(notice) && (known === undefined || replaces(notice, known)))
          this.keep(notice, noChange(undefined))
      } catch (error) {
        // Skipping it could let a revoked peer back in.
        throw damagedDatabase(this.db.path, 'a grant or address fails its signature', error)
      }
    }
    if (!wereChecked && this.options.self !== undefined) this.saveIfPossible(this.allGrants().filter(isRevocation))
  }

  private merge(opened: readonly Notice[], from: string | undefined): Notice[] {
    const change = noChange(from)
    const relays = new Set(opened.flatMap((one) => (one.kind === 'card' && one.relay ? one.peerId : [])))
    const [outdated, losers]: [Notice[], Outranked[]] = [[], []]
    for (const notice of opened) {
      const known = this.heldLike(notice)
      if (notice.kind === 'grant' && !isAuthorised(notice, this.grantOf(notice.issuer ?? ''))) continue
      const isOlder = known !== undefined && !replaces(notice, known)
      const loser = isOlder ? notice : known
      if (loser?.kind === 'grant') losers.push({ loser, wasHeld: !isOlder })
      if (isOlder || !this.hasPlaceFor(notice)) outdated.push(notice)
      else if (from === undefined || this.takesFromPeer(notice, from, relays)) this.keep(notice, change)
    }
    for (const notice of change.notices) this.unsaved.set(subjectOf(notice), notice)
    if (this.unsaved.size > 0) this.saveIfPossible([...this.unsaved.values()])
    if (change.notices.length > 0) this.changed.emit(change)
    for (const loser of losers) this.outranked.emit(loser)
    return outdated
  }

  private takesFromPeer(notice: Notice, from: string, relays: ReadonlySet<string>): boolean {
    const { self = '', cardLimit } = this.options
    const { peerId } = notice
    if (notice.kind !== 'grant') return cardLimit?.admits(peerId) ?? true
    const isRelays = relays.has(peerId) && mayRelayForAll(notice)
    return this.grants.has(peerId) || peerId === from || isRelays || concerns(this, self, notice)
  }

  /** A card counts only while its member does, and a policy while that is an admin. */
  private hasPlaceFor({ kind, peerId }: Notice): boolean {
    if (kind === 'policy') return this.grantOf(peerId)?.admin === true
    return kind === 'grant' || this.grantOf(peerId)?.access !== undefined
  }

  private heldLike({ kind, peerId }: Pick<Notice, 'kind' | 'peerId'>): Notice | undefined {
    return kind === 'grant' ? this.grantOf(peerId) : kind === 'card' ? this.cardOf(peerId) : this.policyOf(peerId)
  }

  private keep(notice: Notice, change: RosterChange): void {
    const { peerId } = notice
    const wasRelay = relaysForAll(this, peerId)
    this.count(this.heldLike(notice), 'delete')
    this.count(notice, 'add')
    change.notices.push(notice)
    if (notice.kind === 'card') this.setCard(peerId, notice)
    else if (notice.kind === 'policy') this.setPolicy(peerId, notice)
    else for (const affected of this.setGrant(notice)) change.affected.add(affected)
    for (const kind of voidedBy(notice)) {
      this.count(this.heldLike({ kind, peerId }), 'delete')
      if (kind === 'card') this.setCard(peerId, undefined)
      else if (this.policyOf(peerId) !== undefined) this.setPolicy(peerId, undefined)
    }
    if (wasRelay === relaysForAll(this, peerId)) return
    change.affected.add(peerId)
    if (wasRelay) change.formerRelays.add(peerId)
  }

  private count(notice: Notice | undefined, change: 'add' | 'delete'): void {
    if (notice === undefined) return
    this.fingerprints[change](notice.fingerprint)
    this.sum.toggle(padded(notice.fingerprint))
  }

  /** A revocation must hold even on a full disk. What cannot be saved now is saved with the next. */
  private saveIfPossible(notices: readonly Notice[]): void {
    try {
      this.db.transaction(() => this.save(notices, this.sum))
      this.unsaved.clear()
    } catch (error) {
      if (!hasCode(error, 'DISK_FULL', 'STORAGE_FAILED')) throw error
    }
  }

  private save(notices: readonly Notice[], sum: Digest): void {
    for (const notice of notices) saveNotice(this.db, notice)
    new Meta(this.db).set(checkedEntry, toHex(sum.value.slice(0, fingerprintBytes)))
  }
}

export function digestOf(fingerprints: readonly string[]): string {
  const digest = new Digest()
  for (const fingerprint of fingerprints) digest.toggle(padded(fingerprint))
  return digest.value.slice(0, fingerprintBytes)
}

export function saveNotice(db: Database, notice: Notice): void {
  db.run('INSERT OR REPLACE INTO notices VALUES (?, ?)', subjectOf(notice), notice.bytes)
  for (const kind of voidedBy(notice)) db.run('DELETE FROM notices WHERE subject = ?', subjectOf({ ...notice, kind }))
}

export function clearNotices(db: Database): void {
  db.exec('DELETE FROM notices')
}

export function noChange(from: string | undefined): RosterChange {
  return { notices: [], from, affected: new Set(), formerRelays: new Set() }
}

function isRevocation(notice: Notice): boolean {
  return notice.kind === 'grant' && notice.access === undefined
}

/** The member's own notices that a grant leaves no place for. */
function voidedBy(notice: Notice): ('card' | 'policy')[] {
  if (notice.kind !== 'grant') return []
  return [
    ...(notice.access === undefined ? (['card'] as const) : []),
    ...(notice.wasAdmin ? (['policy'] as const) : []),
  ]
}

/** Grants sort last, and are loaded first. */
function subjectOf({ kind, peerId }: Pick<Notice, 'kind' | 'peerId'>): string {
  return `${kind === 'policy' ? 'admin-policy' : kind}/${peerId}`
}

function padded(fingerprint: string): Hash {
  return fingerprint.padEnd(hashBytes, '\0') as Hash
}
