import { hasCode } from '../model/errors.js'
import { Digest, type Hash, hashBytes } from '../model/hash.js'
import { Signal } from '../model/signal.js'
import { damagedDatabase, type Database } from '../store/sqlite/database.js'
import type { CardLimit } from './card-limit.js'
import { type Card, fingerprintBytes, fingerprintOf, type Grant, type Notice, openNotice } from './notices.js'

export type NoticeOpener = typeof openNotice

export interface RosterOptions {
  /** A simulator of many nodes passes one that checks each signature once for all of them. */
  readonly open?: NoticeOpener | undefined
  /** On the cards that peers bring. */
  readonly cardLimit?: CardLimit
}

/** The newest grant and card of every member that this node has heard of. It is also the address book. */
export class Roster {
  /** `from` is the peer that brought the notices, if one did. */
  readonly changed = new Signal<{ notices: Notice[]; from: string | undefined }>()
  private readonly db: Database
  private readonly open: NoticeOpener
  private readonly cardLimit: CardLimit | undefined
  private readonly grants = new Map<string, Grant>()
  private readonly cards = new Map<string, Card>()
  private readonly fingerprints = new Set<string>()
  private readonly unsaved = new Map<string, Notice>()
  private cluster: Uint8Array

  constructor(db: Database, cluster: Uint8Array, { open = openNotice, cardLimit }: RosterOptions = {}) {
    this.cardLimit = cardLimit
    this.db = db
    this.cluster = cluster
    this.open = open
    this.reload(cluster)
  }

  grantOf(peerId: string): Grant | undefined {
    return this.grants.get(peerId)
  }

  cardOf(peerId: string): Card | undefined {
    return this.cards.get(peerId)
  }

  isMember(peerId: string): boolean {
    return this.grants.get(peerId)?.role !== undefined
  }

  allGrants(): Grant[] {
    return [...this.grants.values()]
  }

  /** Grants first, since a card counts only once its member is known. */
  all(): Notice[] {
    return [...this.grants.values(), ...this.cards.values()]
  }

  get digest(): string {
    const digest = new Digest()
    for (const fingerprint of this.fingerprints) digest.toggle(fingerprint.padEnd(hashBytes, '\0') as Hash)
    return digest.value.slice(0, fingerprintBytes)
  }

  /** Keeps those that are newer than what is known. A forged one throws, after the good ones before it are kept. */
  accept(encoded: readonly Uint8Array[], from?: string): void {
    const notices: Notice[] = []
    try {
      for (const bytes of encoded) {
        const notice = this.fingerprints.has(fingerprintOf(bytes)) ? undefined : this.open(bytes, this.cluster)
        if (notice !== undefined && this.keep(notice, from !== undefined)) notices.push(notice)
      }
    } finally {
      for (const notice of notices) this.unsaved.set(subjectOf(notice), notice)
      this.saveIfPossible()
      if (notices.length > 0) this.changed.emit({ notices, from })
    }
  }

  /** For notices that must not take effect unless they are on disk. `alongside` commits with them. */
  acceptDurably(bytes: Uint8Array, alongside: () => void): void {
    const notice = this.open(bytes, this.cluster)
    this.db.transaction(() => {
      if (notice !== undefined) saveNotice(this.db, notice)
      alongside()
    })
    if (notice !== undefined && this.keep(notice)) this.changed.emit({ notices: [notice], from: undefined })
  }

  reload(cluster: Uint8Array): void {
    this.cluster = cluster
    for (const known of [this.grants, this.cards, this.fingerprints, this.unsaved]) known.clear()
    const sql = 'SELECT json_group_array(hex(bytes)) FROM (SELECT bytes FROM notices ORDER BY subject DESC)'
    for (const hex of this.db.json<string[]>(sql)) {
      try {
        const notice = this.open(Buffer.from(hex, 'hex'), cluster)
        if (notice !== undefined) this.keep(notice)
      } catch (error) {
        // Skipping it could let a revoked peer back in.
        throw damagedDatabase(this.db.path, 'a grant or address fails its signature', error)
      }
    }
  }

  /** A revocation must hold even on a full disk. What cannot be saved now is saved with the next. */
  private saveIfPossible(): void {
    if (this.unsaved.size === 0) return
    try {
      this.db.transaction(() => this.unsaved.forEach((notice) => saveNotice(this.db, notice)))
      this.unsaved.clear()
    } catch (error) {
      if (!hasCode(error, 'DISK_FULL', 'STORAGE_FAILED')) throw error
    }
  }

  private keep(notice: Notice, isFromPeer = false): boolean {
    const { peerId } = notice
    const known = notice.kind === 'grant' ? this.grants.get(peerId) : this.cards.get(peerId)
    if (known !== undefined && !replaces(notice, known)) return false
    if (notice.kind === 'card' && !this.isMember(peerId)) return false
    if (notice.kind === 'card' && isFromPeer && this.cardLimit?.admits(peerId) === false) return false
    if (known !== undefined) this.fingerprints.delete(known.fingerprint)
    this.fingerprints.add(notice.fingerprint)
    if (notice.kind === 'card') this.cards.set(peerId, notice)
    else this.grants.set(peerId, notice)
    if (!this.isMember(peerId)) {
      this.fingerprints.delete(this.cards.get(peerId)?.fingerprint ?? '')
      this.cards.delete(peerId)
    }
    return true
  }
}

export function saveNotice(db: Database, notice: Notice): void {
  db.run('INSERT OR REPLACE INTO notices VALUES (?, ?)', subjectOf(notice), notice.bytes)
}

export function clearNotices(db: Database): void {
  db.exec('DELETE FROM notices')
}

function subjectOf({ kind, peerId }: Notice): string {
  return `${kind}/${peerId}`
}

/** The same order on every node: the serial, then a revocation before a grant, then the fingerprint. */
function replaces(next: Notice, known: Notice): boolean {
  if (next.serial !== known.serial) return next.serial > known.serial
  const revokes = (notice: Notice): boolean => notice.kind === 'grant' && notice.role === undefined
  return revokes(next) === revokes(known) ? next.fingerprint > known.fingerprint : revokes(next)
}
