import { readFileSync } from 'node:fs'
import { keyBytes, SigningKey } from '../../membership/keys.js'
import { sameBytes } from '../../model/bytes.js'
import { failure } from '../../model/errors.js'
import { sha256, toHex } from '../../model/hash.js'
import { isPresent } from '../../store/sqlite/file-errors.js'
import { moveIntoPlace, onDisk, writeSecretFile } from '../system/files.js'
import type { Paths } from '../system/paths.js'

const label = 'peelsync-ed25519-1'

/** Any 32 bytes are a valid seed, so without the checksum a damaged file would pass for another key. */
export function keyToText(key: SigningKey): string {
  const seed = Buffer.from(key.exportSeed())
  return `${label} ${seed.toString('hex')} ${toHex(sha256(seed)).slice(0, 8)}\n`
}

export function keyFromText(text: string): SigningKey | undefined {
  const seed = Buffer.from(text.trim().split(' ').at(1) ?? '', 'hex')
  const key = seed.length === keyBytes ? new SigningKey(seed) : undefined
  return key !== undefined && keyToText(key).trim() === text.trim() ? key : undefined
}

export function writeKey(path: string, key: SigningKey): void {
  writeSecretFile(path, keyToText(key))
}

/** Undefined if the file is missing or damaged. */
export function readKey(path: string): SigningKey | undefined {
  return isPresent(path) ? keyFromText(onDisk(`read ${path}`, () => readFileSync(path, 'utf8'))) : undefined
}

/** The key that the store belongs to. It is never silently replaced: that would cut the node off from its cluster. */
export function loadIdentityKey(paths: Paths, publicKey: Uint8Array): SigningKey {
  const key = readKey(paths.identityKey)
  if (key !== undefined && sameBytes(key.publicKey, publicKey)) return key
  // A reset or a restore was cut short after the store had taken the new key.
  const next = readKey(paths.newIdentityKey)
  if (next !== undefined && sameBytes(next.publicKey, publicKey)) {
    onDisk(`write ${paths.identityKey}`, () => moveIntoPlace(paths.newIdentityKey, paths.identityKey))
    return next
  }
  const fault = key !== undefined ? "is not this store's" : isPresent(paths.identityKey) ? 'is damaged' : 'is missing'
  const wayOut = 'Put back a copy of it, or run "peelsync reset-identity", which keeps all records.'
  throw failure('DAMAGED', `The key file ${paths.identityKey} ${fault}. ${wayOut}`)
}

export function loadRootKey(paths: Paths): SigningKey | undefined {
  const key = readKey(paths.rootKey)
  if (key !== undefined || !isPresent(paths.rootKey)) return key
  const wayOut = 'Put back a copy of it, or move it away to run on without inviting or revoking.'
  throw failure('DAMAGED', `The key file ${paths.rootKey} is damaged. ${wayOut}`)
}
