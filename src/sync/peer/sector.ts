import { Digest, type Hash, hashFromBytes, hashToBytes } from '../../model/hash.js'
import { Scope } from '../../model/scope.js'
import type { SyncStore } from '../../store/replica/for-sync.js'
import type { Check } from '../wire/messages.generated.js'
import { digestFromWire, digestToWire } from './digests.js'
import { Lead } from './lead.js'
import type { Roles, Terms } from './terms.js'

/** A link's sectors, in the order of a check: both sides write; only the dialler does; only the listener does. */
export function sectorsOf(store: SyncStore, { sends, takes, shared, isDialler }: Terms): Sector[] {
  const both = sends.and(takes)
  const oneWay = [
    { scope: sends, weMaySend: true, peerMaySend: false },
    { scope: takes, weMaySend: false, peerMaySend: true },
  ]
  const sectors = [
    ...(both.isEmpty ? [] : [new Sector(store, both, Scope.none, { weMaySend: true, peerMaySend: true })]),
    ...(isDialler ? oneWay : oneWay.toReversed())
      .filter(({ scope }) => !both.contains(scope))
      .map(({ scope, ...roles }) => new Sector(store, scope, both, roles)),
  ]
  return sectors.length > 0
    ? sectors
    : [new Sector(store, shared, Scope.none, { weMaySend: false, peerMaySend: false })]
}

/** The collections of a link in which the same sides may write, and what is known of the peer's state of them. */
export class Sector {
  readonly scope: Scope
  readonly roles: Roles
  /** Only where this node reads and the peer writes. */
  readonly lead: Lead | undefined
  peerDigest: Hash | undefined
  private readonly store: SyncStore
  /** The part of `scope` that belongs to another sector. */
  private readonly except: Scope
  /** Between a reader and a writer: a digest of the writer's, of which the reader lacks nothing. */
  private coveredDigest: Hash | undefined
  private readerWasAhead = false

  constructor(store: SyncStore, scope: Scope, except: Scope, roles: Roles) {
    this.store = store
    this.scope = scope
    this.except = except
    this.roles = roles
    this.lead = roles.peerMaySend && !roles.weMaySend ? new Lead(store) : undefined
  }

  get digest(): Hash {
    const whole = this.store.digestOf(this.scope)
    return this.except.isEmpty ? whole : new Digest(whole, this.store.digestOf(this.except)).value
  }

  /** Whether the digest that the peer last told equals ours now. */
  get inSync(): boolean {
    return this.peerDigest === this.digest
  }

  /** Whether the reader holds versions that the writer lacks, which no exchange can change. */
  get readerIsAhead(): boolean {
    return this.readerWasAhead && !this.inSync
  }

  /** Whether an exchange would move nothing, as far as the digest that the peer last told shows. */
  get agrees(): boolean {
    const { digest, peerDigest, coveredDigest } = this
    const writerDigest = this.roles.weMaySend ? digest : peerDigest
    return peerDigest === digest || (coveredDigest !== undefined && coveredDigest === writerDigest)
  }

  covers(collection: string): boolean {
    return this.scope.covers(collection) && !this.except.covers(collection)
  }

  tell(): Partial<Check.Sector> {
    const covered = this.lead !== undefined && this.readerWasAhead ? this.coveredDigest : undefined
    return { digest: digestToWire(this.digest), covers: covered === undefined ? undefined : hashToBytes(covered) }
  }

  /** Returns whether the writer has yet to hear that this reader covers it. */
  hear({ digest, covers }: Check.Sector): boolean {
    const own = this.digest
    const told = (this.peerDigest = digestFromWire(digest))
    const { lead, coveredDigest, readerWasAhead } = this
    if (told === own) {
      this.readerWasAhead = false
      lead?.forget(() => true)
    } else if (lead !== undefined) {
      if (lead.explains(new Digest(own, told).value)) this.coveredDigest = told
      this.readerWasAhead = (readerWasAhead || this.coveredDigest === told) && lead.collections.length > 0
    } else if (this.isWriterToReader) {
      if (covers.length > 0) this.coveredDigest = hashFromBytes(covers)
      this.readerWasAhead = covers.length > 0 || this.coveredDigest === own
    }
    return lead !== undefined && this.coveredDigest !== coveredDigest
  }

  /** A round over all collections, begun when this node had `digest`, has been confirmed. */
  noteRound(digest: Hash): void {
    if (this.isWriterToReader) this.coveredDigest = digest
  }

  /** A collection has lost versions here, so what was covered may not be any more. */
  noteLoss(collection: string): void {
    this.coveredDigest = undefined
    this.readerWasAhead = false
    this.lead?.drop(collection)
  }

  private get isWriterToReader(): boolean {
    return this.roles.weMaySend && !this.roles.peerMaySend
  }
}
