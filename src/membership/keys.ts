import { createPrivateKey, createPublicKey, type KeyObject, sign, verify } from 'node:crypto'
import { fromString } from 'uint8arrays/from-string'
import { toString } from 'uint8arrays/to-string'
import { sameBytes } from '../model/bytes.js'

export const keyBytes = 32

// The fixed DER and multihash wrappers around a raw Ed25519 key.
const pkcs8Prefix = Buffer.from('302e020100300506032b657004220420', 'hex')
const peerIdPrefix = Buffer.from('002408011220', 'hex')

/** An Ed25519 key pair. The seed is in a private field, so that no log or inspection can print it. */
export class SigningKey {
  readonly publicKey: Uint8Array
  readonly #seed: Uint8Array
  readonly #key: KeyObject

  constructor(seed: Uint8Array) {
    this.#seed = seed
    this.#key = createPrivateKey({ key: Buffer.concat([pkcs8Prefix, seed]), format: 'der', type: 'pkcs8' })
    this.publicKey = Buffer.from(this.#key.export({ format: 'jwk' }).x ?? '', 'base64url')
  }

  exportSeed(): Uint8Array {
    return this.#seed
  }

  sign(message: Uint8Array): Uint8Array {
    return sign(null, message, this.#key)
  }
}

export function isSignedBy(publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean {
  if (publicKey.length !== keyBytes) return false
  const x = Buffer.from(publicKey).toString('base64url')
  return verify(null, message, createPublicKey({ key: { kty: 'OKP', crv: 'Ed25519', x }, format: 'jwk' }), signature)
}

/** libp2p's peer id for the key, worked out here so that commands need not load libp2p. */
export function peerIdOf(publicKey: Uint8Array): string {
  // The encoder's string is a chain of 52 pieces, which takes thirty times the memory of this copy.
  return Buffer.from(toString(Buffer.concat([peerIdPrefix, publicKey]), 'base58btc')).toString()
}

/** Undefined for anything but the id of an Ed25519 key, the only kind that a member can have. */
export function publicKeyOf(peerId: string): Uint8Array | undefined {
  if (!/^[1-9A-HJ-NP-Za-km-z]{52}$/.test(peerId)) return undefined
  const bytes = fromString(peerId, 'base58btc')
  const fits =
    bytes.length === peerIdPrefix.length + keyBytes && sameBytes(bytes.subarray(0, peerIdPrefix.length), peerIdPrefix)
  return fits ? bytes.subarray(peerIdPrefix.length) : undefined
}
