import { Multimap } from '../model/multimap.js'
import { ScopeIndex } from '../model/scope-index.js'
import type { Card, Grant, Policy } from './notices.js'
import { isOrWasAdmin } from './precedence.js'
import { RetentionRules } from './retention.js'
import { type Access, noRights, type Rights, rightsOf, withName } from './rights.js'

/** What a member's grant comes to, given all the others. */
export interface Standing {
  readonly grant: Grant
  /** With the name filled in. Undefined if the grant is a revocation, or its issuer is no admin any more. */
  readonly access: Access | undefined
  readonly rights: Rights
  /** Undefined if it has none, or another member has a better claim to it. */
  readonly name: string | undefined
}

/** The grants and cards that a node holds, with the indexes that spare every question a walk over all members. */
export class Directory {
  /** Set by the first grant that only protocol 2 orders rightly. From then on, protocol 1 is not spoken. */
  isUpgraded = false
  /** Those that are or were admins. */
  readonly admins = new Set<string>()
  readonly relays = new Set<string>()
  /** Those whose rights, now or before, take in every collection. */
  readonly readersOfAll = new Set<string>()
  /** By what their grants, now or before, let them write and read. */
  readonly writers = new ScopeIndex<string>()
  readonly readers = new ScopeIndex<string>()
  readonly claimants = new Multimap<string, string>()
  readonly byIssuer = new Multimap<string, string>()
  readonly byWriterId = new Multimap<string, string>()
  protected readonly grants = new Map<string, Grant>()
  protected readonly cards = new Map<string, Card>()
  private readonly policies = new Map<string, Policy>()
  private rules: RetentionRules | undefined
  private readonly standings = new Map<string, Standing>()

  get size(): number {
    return this.grants.size
  }

  grantOf(peerId: string): Grant | undefined {
    return this.grants.get(peerId)
  }

  cardOf(peerId: string): Card | undefined {
    return this.cards.get(peerId)
  }

  policyOf(peerId: string): Policy | undefined {
    return this.policies.get(peerId)
  }

  /** The same object for as long as no policy and no admin changes. */
  get retention(): RetentionRules {
    const inForce = (): Policy[] => [...this.policies.values()].filter(({ peerId }) => this.grants.get(peerId)?.admin)
    return (this.rules ??= new RetentionRules(inForce()))
  }

  allGrants(): Grant[] {
    return [...this.grants.values()]
  }

  standingOf(peerId: string): Standing | undefined {
    const known = this.standings.get(peerId)
    const grant = this.grants.get(peerId)
    if (known !== undefined || grant === undefined) return known
    const claimed = grant.names.at(0)?.name
    const name = claimed !== undefined && this.bestClaimTo(claimed)?.peerId === peerId ? claimed : undefined
    // A void grant is kept, so that the wider one which it replaced cannot come back.
    const access = grant.access === undefined || this.isOrphan(grant) ? undefined : withName(grant.access, name)
    const rights = access === undefined ? noRights : name === claimed ? grant.rights : rightsOf(access)
    const standing = { grant, access, rights, name }
    this.standings.set(peerId, standing)
    return standing
  }

  /** Whether the admin that signed it has been removed. */
  isOrphan({ issuer }: Grant): boolean {
    return issuer !== undefined && this.grants.get(issuer)?.admin !== true
  }

  isMember(peerId: string): boolean {
    return this.standingOf(peerId)?.access !== undefined
  }

  rightsOf(peerId: string): Rights {
    return this.standingOf(peerId)?.rights ?? noRights
  }

  nameOf(peerId: string): string | undefined {
    return this.standingOf(peerId)?.name
  }

  /** What to call a peer in a message. */
  labelOf(peerId: string): string {
    return this.nameOf(peerId) ?? peerId
  }

  /** The newest wire protocol that a member is known to speak. */
  protocolOf(peerId: string): number {
    return Math.max(1, this.grants.get(peerId)?.protocol ?? 0, this.cards.get(peerId)?.protocol ?? 0)
  }

  /**
   * Claims to former names count too, and those of the revoked: a name that is given up passes to nobody. Only another
   * admin can take an admin's name, and what a removed admin has signed takes a name from no one.
   */
  bestClaimTo(name: string): { peerId: string; rank: number } | undefined {
    const grants = [...this.claimants.get(name)].flatMap((peerId) => this.grants.get(peerId) ?? [])
    const claims = grants.map((grant) => ({
      peerId: grant.peerId,
      rank: grant.names.find((claim) => claim.name === name)?.rank ?? 0,
      tier: this.isOrphan(grant) ? 0 : grant.admin && grant.names[0].name === name ? 2 : 1,
    }))
    return claims.sort((a, b) => b.tier - a.tier || b.rank - a.rank || (a.peerId < b.peerId ? -1 : 1)).at(0)
  }

  /** The other members that have claimed one of this grant's names. */
  rivalsOf({ peerId, names }: Grant): Grant[] {
    const peers = new Set(names.flatMap(({ name }) => [...this.claimants.get(name)]))
    return [...peers].flatMap((rival) => (rival === peerId ? [] : (this.grants.get(rival) ?? [])))
  }

  /** Returns the members whose standing this may have changed. */
  protected setGrant(grant: Grant): string[] {
    const { peerId } = grant
    const before = this.grants.get(peerId)
    const signedByIt = before?.admin === grant.admin ? [] : [...this.byIssuer.get(peerId)]
    const claiming = [grant, before, ...signedByIt.map((one) => this.grants.get(one))].flatMap((one) => one ?? [])
    const rivals = claiming.flatMap((one) => this.rivalsOf(one).map((rival) => rival.peerId))
    if (before !== undefined) this.index(before, 'delete')
    this.grants.set(peerId, grant)
    if (this.policies.has(peerId)) this.rules = undefined
    this.index(grant, 'add')
    this.writers.set(peerId, grant.reach.write)
    this.readers.set(peerId, grant.reach.read)
    this.isUpgraded ||= grant.term > 0
    const affected = [peerId, ...rivals, ...signedByIt]
    for (const one of affected) this.standings.delete(one)
    return affected
  }

  protected setCard(peerId: string, card: Card | undefined): void {
    for (const id of this.cards.get(peerId)?.writers ?? []) this.byWriterId.delete(id, peerId)
    if (card === undefined) this.cards.delete(peerId)
    else this.cards.set(peerId, card)
    for (const id of card?.writers ?? this.grants.get(peerId)?.writers ?? []) this.byWriterId.add(id, peerId)
    this.relays[card?.relay ? 'add' : 'delete'](peerId)
  }

  protected setPolicy(peerId: string, policy: Policy | undefined): void {
    if (policy === undefined) this.policies.delete(peerId)
    else this.policies.set(peerId, policy)
    this.rules = undefined
  }

  protected clear(): void {
    this.policies.clear()
    this.rules = undefined
    for (const grant of this.grants.values()) {
      this.setCard(grant.peerId, undefined)
      this.index(grant, 'delete')
      for (const index of [this.writers, this.readers]) index.delete(grant.peerId)
    }
    this.grants.clear()
    this.standings.clear()
    this.isUpgraded = false
  }

  private index(grant: Grant, change: 'add' | 'delete'): void {
    const { peerId, names, issuer, writers, reach } = grant
    for (const { name } of names) this.claimants[change](name, peerId)
    for (const id of writers) this.byWriterId[change](id, peerId)
    if (issuer !== undefined) this.byIssuer[change](issuer, peerId)
    if (isOrWasAdmin(grant)) this.admins[change](peerId)
    if (reach.read.isAll) this.readersOfAll[change](peerId)
  }
}
