import { decoding, malformed, sameBytes } from '../model/bytes.js'
import { failure } from '../model/errors.js'
import { sha256 } from '../model/hash.js'
import { limits } from '../model/limits.js'
import { Notice as Envelope, Statement } from './documents.generated.js'
import { isSignedBy, keyBytes, peerIdOf, type SigningKey } from './keys.js'

export type Role = 'writer' | 'reader'

interface Signed {
  readonly peerId: string
  /** Of two notices of one kind about one peer, the higher serial holds. */
  readonly serial: number
  readonly bytes: Uint8Array
  /** The first bytes of the notice's SHA-256, one in each character. */
  readonly fingerprint: string
}

/** What the root key says that a peer may do. */
export interface Grant extends Signed {
  readonly kind: 'grant'
  /** Undefined is a revocation. */
  readonly role: Role | undefined
  /** None means all. */
  readonly collections: readonly string[]
}

/** Where a member says that it can be reached, signed by itself so that no other member can misdirect the cluster. */
export interface Card extends Signed, CardContent {
  readonly kind: 'card'
}

export interface CardContent {
  readonly addresses: readonly string[]
  readonly subscriptions: readonly string[]
  readonly relay: boolean
}

export type Notice = Grant | Card

export const fingerprintBytes = 8
const roles = [undefined, 'writer', 'reader'] as const
const signingContext = Buffer.from('peelsync/notice/1')

export function signGrant(
  root: SigningKey,
  peer: Uint8Array,
  serial: number,
  role: Role | undefined,
  collections: readonly string[],
): Uint8Array {
  const grant = { role: roles.indexOf(role), collections: [...collections] }
  return seal(root, { cluster: root.publicKey, issuer: root.publicKey, peer, serial, grant })
}

export function signCard(identity: SigningKey, cluster: Uint8Array, serial: number, content: CardContent): Uint8Array {
  const card = { addresses: [...content.addresses], subscriptions: [...content.subscriptions], relay: content.relay }
  return seal(identity, { cluster, peer: identity.publicKey, serial, card })
}

export function fingerprintOf(bytes: Uint8Array): string {
  return sha256(bytes).slice(0, fingerprintBytes)
}

/** Checks a notice. Undefined if only a later release can judge it: another kind, or an issuer other than the root. */
export function openNotice(bytes: Uint8Array, cluster: Uint8Array): Notice | undefined {
  if (bytes.length > limits.maxNoticeBytes) throw malformed('a notice is too large')
  const { statement, signature } = decoding('a notice', () => Envelope.decode(bytes))
  const { grant, card, peer, serial, ...said } = decoding('a notice', () => Statement.decode(statement))
  if (!sameBytes(said.cluster, cluster)) throw malformed('a notice is from another cluster')
  if (peer.length !== keyBytes || !Number.isSafeInteger(serial)) throw malformed('a notice names no peer or no serial')
  if (grant === undefined ? card === undefined : !sameBytes(said.issuer, cluster)) return undefined
  if (!isSignedBy(grant === undefined ? peer : cluster, Buffer.concat([signingContext, statement]), signature)) {
    throw malformed('a notice has a wrong signature')
  }
  // Sealed afresh, so that nobody can make a second, different notice by padding the envelope.
  const canonical = Uint8Array.from(Envelope.encode({ statement, signature }))
  const signed = { peerId: peerIdOf(peer), serial, bytes: canonical, fingerprint: fingerprintOf(canonical) }
  if (grant !== undefined)
    return { kind: 'grant', ...signed, role: roles.at(grant.role), collections: grant.collections }
  return card && { kind: 'card', ...signed, ...card }
}

/** Whether a list of collections, of which none means all, takes in this one. */
export function covers(collections: readonly string[], name: string): boolean {
  return collections.length === 0 || collections.includes(name)
}

function seal(key: SigningKey, content: Partial<Statement>): Uint8Array {
  const statement = Statement.encode(content)
  const bytes = Envelope.encode({ statement, signature: key.sign(Buffer.concat([signingContext, statement])) })
  if (bytes.length > limits.maxNoticeBytes)
    throw failure('LIMIT_EXCEEDED', 'The list of collections or addresses is too long.')
  return bytes
}
