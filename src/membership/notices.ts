import { asBuffer, decoding, malformed, sameBytes } from '../model/bytes.js'
import { failure } from '../model/errors.js'
import { sha256 } from '../model/hash.js'
import { limits } from '../model/limits.js'
import type { Retention } from '../model/retention.js'
import { prefixOf, Scope } from '../model/scope.js'
import { Notice as Envelope, Statement } from './documents.generated.js'
import { isSignedBy, keyBytes, peerIdOf, type SigningKey } from './keys.js'
import { isName } from './names.js'
import {
  type Access,
  allRights,
  either,
  isListed,
  noRights,
  type PatternAccess,
  type Rights,
  rightsOf,
  withName,
} from './rights.js'

interface Signed {
  readonly peerId: string
  readonly bytes: Uint8Array
  /** The first bytes of the notice's SHA-256, one in each character. */
  readonly fingerprint: string
}

/** Of the members that claim one name, the one with the highest rank holds it. */
export interface Claim {
  readonly name: string
  readonly rank: number
}

/** docs/internals/protocol.md says how the four numbers order two grants. */
export interface GrantContent {
  /** Undefined is a revocation. */
  readonly access: Access | undefined
  readonly admin: boolean
  readonly wasAdmin: boolean
  /** The member's name, and then those that it had before. */
  readonly names: readonly Claim[]
  /** Rises when the founder removes an admin. A member keeps the era in which it was admitted. */
  readonly era: number
  /** Rises when a revoked member is admitted again. Zero until the cluster is upgraded to protocol 2. */
  readonly term: number
  readonly serial: number
  /** Rises when a grant is signed again with the same rights. */
  readonly amendment: number
  /** What the member's earlier grants allowed beyond this one. */
  readonly former: PatternAccess
  /** The newest that the member was known to speak. Zero from a founder of protocol 1. */
  readonly protocol: number
  /** In a revocation: those of the member's last card. */
  readonly writers: readonly string[]
}

/** What the founder or an admin says that a peer may do. */
export interface Grant extends Signed, GrantContent {
  readonly kind: 'grant'
  /** The admin that signed it. Undefined is the root key. */
  readonly issuer: string | undefined
  /** What it allows if the member holds the name that it claims. */
  readonly rights: Rights
  /** What it or any earlier grant allows. Whoever those could fool must hear of this one. */
  readonly reach: Rights
}

export interface CardContent {
  readonly addresses: readonly string[]
  /** Patterns. None means all. */
  readonly subscriptions: readonly string[]
  /** Patterns: the collections that it only uploads. */
  readonly sendOnly?: readonly string[]
  readonly relay: boolean
  /** Zero and empty from a node of protocol 1. */
  readonly protocol: number
  readonly release: string
  /** The member's writer ids in hex, newest first. */
  readonly writers: readonly string[]
}

/** What a member says of itself, signed by itself so that no other member can misdirect the cluster. */
export interface Card extends Signed, CardContent {
  readonly kind: 'card'
  readonly serial: number
  readonly subscribed: Scope
  readonly uploadsOnly: Scope
}

/** How long the collections of one pattern keep things. What is left out is decided by a wider pattern. */
export interface Rule extends Partial<Retention> {
  readonly pattern: string
  readonly serial: number
}

/** The rules that an admin knew when it last changed one. It is signed by the admin, and counts while that is one. */
export interface Policy extends Signed {
  readonly kind: 'policy'
  readonly serial: number
  readonly rules: readonly Rule[]
}

export type Notice = Grant | Card | Policy

export const fingerprintBytes = 8
export const maxWritersInCard = 16
const roleNumbers = { revoked: 0, writer: 1, reader: 2, patterns: 3 } as const
const signingContext = Buffer.from('peelsync/notice/1')

export const blankGrant: GrantContent = {
  access: undefined,
  admin: false,
  wasAdmin: false,
  names: [],
  era: 0,
  term: 0,
  serial: 0,
  amendment: 0,
  former: { write: [], read: [] },
  protocol: 0,
  writers: [],
}

export function signGrant(
  issuer: SigningKey,
  cluster: Uint8Array,
  peer: Uint8Array,
  content: GrantContent,
): Uint8Array {
  const { access, admin, wasAdmin, names, era, term, serial, amendment, former, protocol, writers } = content
  const listed = access !== undefined && isListed(access) ? access : undefined
  const patterns = access !== undefined && !isListed(access) ? access : undefined
  const grant = {
    role: roleNumbers[listed?.role ?? (patterns === undefined ? 'revoked' : 'patterns')],
    collections: [...(listed?.collections ?? [])],
    write: [...(patterns?.write ?? [])],
    read: [...(patterns?.read ?? [])],
    formerWrite: [...former.write],
    formerRead: [...former.read],
    names: [...names],
    writers: writers.map(fromHex),
  }
  const numbers = { admin, wasAdmin, era, term, amendment, protocol }
  return seal(issuer, { cluster, issuer: issuer.publicKey, peer, serial, grant: { ...grant, ...numbers } })
}

/** A node of protocol 1 would take patterns for names, so it is told of no subscriptions, which means all. */
export function signCard(identity: SigningKey, cluster: Uint8Array, serial: number, content: CardContent): Uint8Array {
  const { addresses, subscriptions, relay, protocol, release, writers } = content
  const field = subscriptions.some((one) => prefixOf(one) !== undefined) ? 'patterns' : 'subscriptions'
  const lists = { addresses: [...addresses], subscriptions: [], patterns: [], [field]: [...subscriptions] }
  const card = {
    ...lists,
    sendOnly: [...(content.sendOnly ?? [])],
    relay,
    protocol,
    release,
    writers: writers.map(fromHex),
  }
  return seal(identity, { cluster, peer: identity.publicKey, serial, card })
}

export function signPolicy(
  identity: SigningKey,
  cluster: Uint8Array,
  serial: number,
  rules: readonly Rule[],
): Uint8Array {
  const told = (ms: number | undefined): number | undefined => (ms === Infinity ? 0 : ms)
  const policy = {
    rules: rules.map((rule) => ({ ...rule, keepDeletesMs: told(rule.keepDeletesMs), maxAgeMs: told(rule.maxAgeMs) })),
  }
  return seal(identity, { cluster, peer: identity.publicKey, serial, policy })
}

export function fingerprintOf(bytes: Uint8Array): string {
  return sha256(bytes).slice(0, fingerprintBytes)
}

/**
 * Checks a notice's form, and its signature unless that `wasChecked` before. Whether its issuer may issue it is the
 * roster's to say. Undefined if it is of a kind that only a later release knows.
 */
export function openNotice(bytes: Uint8Array, cluster: Uint8Array, wasChecked = false): Notice | undefined {
  if (bytes.length > limits.maxNoticeBytes) throw malformed('a notice is too large')
  const { statement, signature } = decoding('a notice', () => Envelope.decode(bytes))
  const { grant, card, policy, peer, serial, issuer, ...said } = decoding('a notice', () => Statement.decode(statement))
  if (!sameBytes(said.cluster, cluster)) throw malformed('a notice is from another cluster')
  if (peer.length !== keyBytes || !Number.isSafeInteger(serial)) throw malformed('a notice names no peer or no serial')
  if (grant === undefined && card === undefined && policy === undefined) return undefined
  const signer = grant === undefined ? peer : issuer
  if (!wasChecked && !isSignedBy(signer, Buffer.concat([signingContext, statement]), signature)) {
    throw malformed('a notice has a wrong signature')
  }
  // Sealed afresh, so that nobody can make a second, different notice by padding the envelope.
  const canonical = Uint8Array.from(Envelope.encode({ statement, signature }))
  const signed = { peerId: peerIdOf(peer), serial, bytes: canonical, fingerprint: fingerprintOf(canonical) }
  if (grant === undefined) return card ? cardOf(signed, card) : policy && policyOf(signed, policy)
  return grantOf(signed, grant, sameBytes(issuer, cluster) ? undefined : peerIdOf(issuer))
}

/** The scope of a list of subscriptions. */
export function subscribedTo(patterns: readonly string[]): Scope {
  return patterns.length === 0 ? Scope.all : Scope.ofPatterns(patterns)
}

function grantOf(signed: Signed & { serial: number }, said: Statement.Grant, issuer: string | undefined): Grant {
  const { names, era, term, amendment, protocol, wasAdmin } = said
  const numbers = [era, term, amendment, ...names.map(({ rank }) => rank)]
  if (!numbers.every(Number.isSafeInteger) || !names.every(({ name }) => isName(name))) {
    throw malformed('a grant has an impossible name or number')
  }
  const access = accessOf(said)
  const rights = access === undefined ? noRights : rightsOf(withName(access, names.at(0)?.name))
  const former = { write: said.formerWrite, read: said.formerRead }
  // A founder of protocol 1 does not tell what the member could do before.
  const reach = protocol === 0 ? allRights : either(rights, rightsOf(former))
  const admin = said.admin && access !== undefined
  const content = { access, admin, wasAdmin, names, era, term, amendment, former, protocol }
  return { kind: 'grant', ...signed, ...content, writers: said.writers.map(toHex), issuer, rights, reach }
}

function accessOf({ role, collections, write, read }: Statement.Grant): Access | undefined {
  if (role === roleNumbers.writer) return { role: 'writer', collections }
  if (role === roleNumbers.reader) return { role: 'reader', collections }
  return role === roleNumbers.patterns ? { write, read } : undefined
}

function cardOf(signed: Signed & { serial: number }, said: Statement.Card): Card {
  const { addresses, patterns, relay, protocol } = said
  return {
    kind: 'card',
    ...signed,
    addresses,
    subscriptions: patterns.length > 0 ? patterns : said.subscriptions,
    subscribed: patterns.length > 0 ? Scope.ofPatterns(patterns) : Scope.ofList(said.subscriptions),
    sendOnly: said.sendOnly,
    uploadsOnly: said.sendOnly.length === 0 ? Scope.none : Scope.ofPatterns(said.sendOnly),
    relay,
    protocol,
    release: /^[\w.+-]{1,64}$/.test(said.release) ? said.release : '',
    writers: said.writers.map(toHex),
  }
}

function policyOf(signed: Signed & { serial: number }, said: Statement.Policy): Policy {
  const periodOf = (ms: number): number => (ms === 0 || ms > limits.maxLifetimeMs ? Infinity : ms)
  const rules = said.rules.map(({ pattern, serial, keepDeletesMs, maxAgeMs }) => ({
    pattern,
    serial: Math.min(serial, Number.MAX_SAFE_INTEGER),
    ...(keepDeletesMs !== undefined && { keepDeletesMs: periodOf(keepDeletesMs) }),
    ...(maxAgeMs !== undefined && { maxAgeMs: periodOf(maxAgeMs) }),
  }))
  return { kind: 'policy', ...signed, rules }
}

const fromHex = (hex: string): Buffer => Buffer.from(hex, 'hex')
const toHex = (bytes: Uint8Array): string => asBuffer(bytes).toString('hex')

function seal(key: SigningKey, content: Partial<Statement>): Uint8Array {
  const statement = Statement.encode(content)
  const bytes = Envelope.encode({ statement, signature: key.sign(Buffer.concat([signingContext, statement])) })
  if (bytes.length > limits.maxNoticeBytes)
    throw failure('LIMIT_EXCEEDED', 'The list of collections or addresses is too long.')
  return bytes
}
