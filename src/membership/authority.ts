import { failure, type PeelsyncError } from '../model/errors.js'
import { limits } from '../model/limits.js'
import type { Runtime } from '../model/runtime.js'
import { checkLifetime, type Retention } from '../model/retention.js'
import { Scope } from '../model/scope.js'
import { publicKeyOf, type SigningKey } from './keys.js'
import { type Membership, nextSerial } from './membership.js'
import { checkName } from './names.js'
import {
  blankGrant,
  type Claim,
  type Grant,
  type GrantContent,
  openNotice,
  type Rule,
  signGrant,
  signPolicy,
} from './notices.js'
import { isOrWasAdmin, replaces, termOf } from './precedence.js'
import {
  type Access,
  checkedAccess,
  either,
  includes,
  isListed,
  noRights,
  type PatternAccess,
  type Rights,
  rightsOf,
  usesName,
  within,
  withName,
} from './rights.js'
import type { Outranked } from './roster.js'

export const adminAccess: PatternAccess = { write: ['*'], read: [] }

/** What is left out stays as it is. */
export interface Change {
  readonly access?: Access | undefined
  readonly admin?: boolean | undefined
  readonly name?: string | undefined
  /** The newest wire protocol that the member has said it speaks. */
  readonly protocol?: number | undefined
}

/** What the founder and the admins sign: grants, changes to them, and revocations. */
export class Authority {
  private readonly membership: Membership
  private readonly key: SigningKey
  private readonly runtime: Runtime

  constructor(membership: Membership, runtime: Runtime) {
    if (!membership.isAdmin) {
      const wayOut = 'Run this on the node that holds root.key, or on one that was made an admin.'
      throw failure('NOT_ALLOWED', `Only the cluster's founder and its admins can invite, grant and revoke. ${wayOut}`)
    }
    this.membership = membership
    this.key = membership.root ?? membership.identity
    this.runtime = runtime
  }

  /** Checks rights that are about to be given, and upgrades the cluster if they need it. */
  prepare({ access, admin, name }: Change, force: boolean): Access | undefined {
    if (name !== undefined) checkName(name)
    if (admin) this.checkFounder('make an admin')
    const checked = admin ? adminAccess : access && checkedAccess(access)
    if (checked !== undefined && !isListed(checked))
      this.upgrade(admin ? 'Making an admin' : 'Granting by pattern', force)
    return checked
  }

  /** From here on no node speaks protocol 1. Every node holds the founder's grant, and learns it from that. */
  upgrade(what: string, force: boolean): void {
    const { roster, grant } = this.membership
    if (roster.isUpgraded || grant === undefined) return
    if (!force) this.membership.checkAllUpgraded(what)
    const content = { ...this.successorOf(grant, grant.access), term: termOf(grant), admin: true }
    roster.acceptDurably([this.sign(grant.peerId, content)])
  }

  /** Changes a member's rights or name in place. One that is no member now is admitted again. */
  grant(peerId: string, change: Change, force: boolean): void {
    const { roster } = this.membership
    const known = this.changeable(peerId)
    const { name } = change
    const isSelf = peerId === this.membership.peerId
    const changesRights = change.access !== undefined || change.admin === true
    if (changesRights && isSelf) throw failure('NOT_ALLOWED', "The founder's rights cannot be changed.")
    if (!changesRights && name === undefined)
      throw failure('INVALID_INPUT', 'Give the rights or the name that the member is to have.')
    if (!changesRights && !roster.isMember(peerId)) {
      throw failure(
        'INVALID_INPUT',
        `${roster.labelOf(peerId)} is no member any more. To admit it again, give its rights too.`,
      )
    }
    const holder = name === undefined ? undefined : roster.bestClaimTo(name)?.peerId
    if (holder !== undefined && holder !== peerId && roster.isMember(holder) && roster.nameOf(holder) === name) {
      throw failure('INVALID_INPUT', `The member ${holder} has the name "${name}". Rename or revoke that one first.`)
    }
    const wanted = change.access ?? known.access
    if (!change.admin && wanted !== undefined) checkNamed(wanted, name ?? roster.nameOf(peerId))
    const access = this.prepare(change, force) ?? known.access
    this.issue(peerId, {
      ...change,
      access,
      admin: changesRights ? (change.admin ?? false) : known.admin || (isSelf && this.isFounder),
    })
  }

  revoke(peerId: string, alongside: () => void): void {
    if (peerId === this.membership.peerId && this.isFounder)
      throw failure('NOT_ALLOWED', 'The founder cannot revoke itself.')
    this.changeable(peerId)
    this.issue(peerId, { access: undefined, admin: false }, alongside)
  }

  /** Sets the given periods for a pattern, and leaves its others as they are. */
  retain(pattern: string, periods: Partial<Retention>, force: boolean): void {
    const { retention } = this.membership.roster
    for (const ms of Object.values(periods)) if (ms !== Infinity) checkLifetime('A period of retention', ms, 1000)
    const known = retention.ruleFor(pattern)
    if (known === undefined && retention.all.length >= limits.maxPatterns) {
      throw failure('LIMIT_EXCEEDED', `The policy has ${limits.maxPatterns} patterns, which is the limit.`)
    }
    const rule = { ...known, ...periods, pattern, serial: safe((known?.serial ?? 0) + 1) }
    const signed = this.signRules([...retention.all.filter((one) => one !== known), rule])
    this.upgrade('Setting retention', force)
    this.membership.roster.acceptDurably([signed])
  }

  mayChange(grant: Grant | undefined): boolean {
    return this.isFounder || grant === undefined || !isOrWasAdmin(grant)
  }

  /** Signs what has been checked. No access is a revocation. */
  issue(peerId: string, { access, admin = false, name, protocol }: Change, alongside?: () => void): void {
    const { roster } = this.membership
    const known = roster.grantOf(peerId)
    const names = name === undefined ? this.claimsIn(known) : this.namesWith(name, peerId)
    const removesAdmin = known?.admin === true && !admin && roster.isUpgraded
    const era = (this.membership.grant?.era ?? 0) + Number(removesAdmin)
    const successor = this.successorOf(known, access, names)
    // The era of a former admin marks its removal, and so stays.
    const takesEra = admin || removesAdmin || (access !== undefined && !roster.isMember(peerId) && !known?.wasAdmin)
    const content = {
      ...successor,
      admin,
      wasAdmin: !admin && known !== undefined && isOrWasAdmin(known),
      era: takesEra ? Math.max(era, successor.era) : successor.era,
      protocol: Math.max(protocol ?? 0, successor.protocol),
    }
    if (content.era > successor.era) content.term = content.serial = 1
    const signed = this.sign(peerId, content)
    if (known !== undefined && !this.outranks(signed, known)) {
      const wayOut = 'Remove the admin that signed it, revoke the member, and admit it again.'
      throw failure('LIMIT_EXCEEDED', `The grant of ${roster.labelOf(peerId)} bears the highest number. ${wayOut}`)
    }
    roster.acceptDurably([...(removesAdmin ? this.signInStead(peerId, content.era) : []), signed], alongside)
  }

  /** Mends the grant that has won over another, where the two were signed without knowledge of each other. */
  amendFor({ loser, wasHeld }: Outranked): void {
    const { roster } = this.membership
    const winner = roster.grantOf(loser.peerId)
    if (winner === undefined || !roster.isUpgraded || !this.mayChange(winner)) return
    const isVoid = winner.access !== undefined && roster.isOrphan(winner)
    const content = isVoid ? wasHeld && this.inPlaceOf(winner, loser) : this.merged(loser, winner)
    const signed = content && this.sign(winner.peerId, content)
    if (signed && this.outranks(signed, winner)) roster.accept([signed])
  }

  /** The winner would not reach all whom the loser could fool, nor keep the loser's names from others. */
  private merged(loser: Grant, winner: Grant): GrantContent | undefined {
    const kept = this.claimsIn(winner)
    const missing = this.claimsIn(loser).filter(({ name }) => !kept.some((claim) => claim.name === name))
    // For a member without a name, one could be added only in front, where it would become its own.
    const names =
      kept.length === 0 && winner.access !== undefined ? [] : [...kept, ...missing].slice(0, limits.maxPatterns)
    if (includes(winner.reach, loser.reach) && names.length === kept.length) return undefined
    return { ...amended(winner), names, former: formerOf(either(winner.reach, loser.reach), winner.rights) }
  }

  /** A removed admin's grant has come to light, and puts its member out. Signed again as it is, it would hold. */
  private inPlaceOf(voided: Grant, held: Grant): GrantContent | undefined {
    return this.restored(held, voided) ?? this.merged(held, { ...voided, access: undefined, rights: noRights })
  }

  /** The member keeps what both grants allow. A later term stands for a revocation in between. */
  private restored(held: Grant, voided: Grant): GrantContent | undefined {
    const isSameTerm = held.era === voided.era && termOf(held) === termOf(voided)
    if (held.access === undefined || !isSameTerm || this.membership.roster.isOrphan(held)) return undefined
    const name = held.names.at(0)?.name
    const access = within(held.access, name, voided.rights)
    if (access === undefined) return undefined
    const former = formerOf(either(held.reach, voided.reach), rightsOf(withName(access, name)))
    return { ...amended(voided), access, names: held.names, protocol: Math.max(1, held.protocol), former }
  }

  /** Those that may be signed again. A removed admin's claim to another's name would gain force by that. */
  private claimsIn(grant: Grant | undefined): readonly Claim[] {
    const { roster } = this.membership
    if (grant === undefined || !roster.isOrphan(grant)) return grant?.names ?? []
    const isUncontested = ({ name }: Claim): boolean =>
      [...roster.claimants.get(name)].every((peerId) => peerId === grant.peerId)
    return grant.names.filter(isUncontested).map(({ name }) => ({ name, rank: 0 }))
  }

  /** Only a lying admin brings a count so high that it cannot rise. */
  private outranks(signed: Uint8Array, known: Grant): boolean {
    const grant = openNotice(signed, this.membership.cluster, true)
    return grant !== undefined && replaces(grant, known)
  }

  private get isFounder(): boolean {
    return this.membership.root !== undefined
  }

  private checkFounder(what: string): void {
    if (!this.isFounder) throw failure('NOT_ALLOWED', `Only the cluster's founder can ${what}.`)
  }

  private changeable(peerId: string): Grant {
    const grant = this.membership.roster.grantOf(peerId)
    if (grant === undefined) throw noSuchMember()
    if (!this.mayChange(grant)) this.checkFounder('change or revoke a member that is or was an admin')
    return grant
  }

  /** The next grant in the order of a member's grants. */
  private successorOf(known: Grant | undefined, access: Access | undefined, names = known?.names ?? []): GrantContent {
    const { roster } = this.membership
    const rights = access === undefined ? noRights : rightsOf(withName(access, names.at(0)?.name))
    const last = known ?? blankGrant
    const isAdmission = access !== undefined && !roster.isMember(known?.peerId ?? '')
    const term = (known === undefined ? 0 : termOf(known)) + Number(isAdmission)
    return {
      ...last,
      access,
      names,
      term: roster.isUpgraded ? safe(term) : 0,
      serial: safe(roster.isUpgraded ? last.serial + 1 : nextSerial(last.serial, this.runtime)),
      amendment: 0,
      former: formerOf(known?.reach ?? noRights, rights),
      protocol: roster.protocolOf(known?.peerId ?? ''),
      writers: access === undefined ? (roster.cardOf(known?.peerId ?? '')?.writers ?? last.writers) : [],
    }
  }

  /** The new claim outranks every one that is known, so the name passes to this member. */
  private namesWith(name: string, peerId: string): Claim[] {
    const { roster } = this.membership
    const best = roster.bestClaimTo(name)
    const others = this.claimsIn(roster.grantOf(peerId)).filter((claim) => claim.name !== name)
    if (others.length >= limits.maxPatterns) throw failure('LIMIT_EXCEEDED', 'The member has had too many names.')
    return [{ name, rank: safe(best === undefined ? 0 : best.rank + Number(best.peerId !== peerId)) }, ...others]
  }

  /** The other admins move on to the new era, and the members and the rules of the removed one keep their place. */
  private signInStead(removed: string, era: number): Uint8Array[] {
    const { roster } = this.membership
    const grantsOf = (peers: Iterable<string>): Grant[] => [...peers].flatMap((peer) => roster.grantOf(peer) ?? [])
    const admins = grantsOf(roster.admins).filter(({ admin, peerId }) => admin && peerId !== removed)
    return [
      ...admins.map((grant) => this.sign(grant.peerId, { ...amended(grant), era })),
      ...(roster.policyOf(removed) === undefined ? [] : [this.signRules(roster.retention.all)]),
      ...grantsOf(roster.byIssuer.get(removed)).map((grant) => this.sign(grant.peerId, amended(grant))),
    ]
  }

  private signRules(rules: readonly Rule[]): Uint8Array {
    const { roster, identity, cluster, peerId } = this.membership
    return signPolicy(identity, cluster, nextSerial(roster.policyOf(peerId)?.serial, this.runtime), rules)
  }

  private sign(peerId: string, content: GrantContent): Uint8Array {
    const peer = publicKeyOf(peerId)
    if (peer === undefined) throw noSuchMember()
    return signGrant(this.key, this.membership.cluster, peer, content)
  }
}

export function noSuchMember(): PeelsyncError {
  return failure('NOT_FOUND', 'No member has that name or peer id. "peelsync members" lists them.')
}

function amended(grant: Grant): GrantContent {
  const former = formerOf(grant.reach, grant.rights)
  return {
    ...grant,
    former,
    term: termOf(grant),
    amendment: safe(grant.amendment + 1),
    protocol: Math.max(1, grant.protocol),
  }
}

/** A lying admin can put a count at its highest. The founder's next era starts the counts afresh. */
function safe(count: number): number {
  return Math.min(count, Number.MAX_SAFE_INTEGER)
}

/** A list that grows too long gives way to all collections, which only makes the grant travel further. */
function formerOf(reach: Rights, rights: Rights): PatternAccess {
  const beyond = (scope: Scope, known: Scope): string[] => {
    const patterns = scope.patterns.filter((pattern) => !known.contains(Scope.ofPatterns([pattern])))
    return Buffer.byteLength(patterns.join()) > limits.maxNoticeBytes / 16 || patterns.length > limits.maxPatterns
      ? ['*']
      : patterns
  }
  return { write: beyond(reach.write, rights.write), read: beyond(reach.read, rights.read.or(reach.write)) }
}

function checkNamed(access: Access, name: string | undefined): void {
  if (name !== undefined || isListed(access) || ![...access.write, ...access.read].some(usesName)) return
  throw failure('INVALID_INPUT', 'The member has no name for "{name}" to stand for. Give it one with --name.')
}
