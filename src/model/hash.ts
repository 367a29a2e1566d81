import { createHash, createHmac, hash as hashOnce } from 'node:crypto'
import type { Branded } from './brand.js'
import { asBuffer, ByteWriter, malformed, noBytes } from './bytes.js'
import { type Version, writeHead } from './version.js'

/** 128 bits, one byte in each character: strings are several times cheaper than Buffers to get from the hasher. */
export type Hash = Branded<string, 'hash'>
export const hashBytes = 16
export const zeroHash = '\0'.repeat(hashBytes) as Hash

export const idBytes = 6
export const idBits = 48
export const idSpace = 2 ** idBits

export interface Hashed {
  readonly version: Version
  readonly hash: Hash
  /** Stands for a value that is not in memory, in whose place the version has an empty one. */
  readonly leftOut?: { readonly bytes: number; readonly fingerprint: string }
}

/** Up to here, copying a value for one call of the hasher is cheaper than streaming it. */
const maxCopiedBytes = 16 * 1024
const scratch = new ByteWriter()

/** Hashes the versions of one collection under the cluster's secret, so that outsiders cannot craft collisions. */
export class Hasher {
  private readonly secret: Uint8Array
  private readonly collection: string
  /** Made on first use, which most of a hub's collections do not come to in a run. */
  private key: Buffer | undefined

  constructor(secret: Uint8Array, collection: string) {
    this.secret = secret
    this.collection = collection
  }

  hash(version: Version): Hash {
    const value = version.value ?? noBytes
    scratch.length = 0
    this.key ??= createHmac('sha256', this.secret).update('peelsync/hash/').update(this.collection).digest()
    scratch.bytes(this.key)
    writeHead(scratch, version)
    if (value.length > maxCopiedBytes)
      return createHash('sha256').update(scratch.finish()).update(value).digest('binary').slice(0, hashBytes) as Hash
    scratch.bytes(value)
    return sha256(scratch.finish()).slice(0, hashBytes) as Hash
  }
}

/** SHA-256, one byte in each character. A string is hashed as UTF-8. */
export function sha256(data: Uint8Array | string): string {
  return hashOnce('sha256', data, 'binary')
}

/** The first 48 bits, big-endian. */
export function idOf(hash: string): number {
  let id = 0
  for (let i = 0; i < idBytes; i++) id = id * 256 + hash.charCodeAt(i)
  return id
}

/** An id that is unrelated to the usual one, for telling apart versions whose usual ids collide. */
export function saltedIdOf(hash: Hash, salt: Uint8Array): number {
  return idOf(sha256(Buffer.concat([salt, hashToBytes(hash)])))
}

export function hashToBytes(hash: Hash): Buffer {
  return Buffer.from(hash, 'latin1')
}

export function hashFromBytes(bytes: Uint8Array): Hash {
  if (bytes.length !== hashBytes) throw malformed('a hash has the wrong length')
  return asBuffer(bytes).toString('latin1') as Hash
}

export function toHex(binary: string): string {
  return Buffer.from(binary, 'latin1').toString('hex')
}

/** The XOR of a set of hashes. Toggling a hash adds it or takes it out again. */
export class Digest {
  private readonly bytes = Buffer.alloc(hashBytes)

  constructor(...hashes: Hash[]) {
    for (const hash of hashes) this.toggle(hash)
  }

  toggle(hash: Hash): void {
    for (let i = 0; i < hashBytes; i++) this.bytes[i] ^= hash.charCodeAt(i)
  }

  get isZero(): boolean {
    return this.value === zeroHash
  }

  get value(): Hash {
    return this.bytes.toString('latin1') as Hash
  }
}
