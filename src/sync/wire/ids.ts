import { asBuffer, malformed } from '../../model/bytes.js'
import { idBytes } from '../../model/hash.js'
import { limits } from '../../model/limits.js'

export function encodeIds(ids: readonly number[]): Uint8Array {
  const bytes = Buffer.alloc(ids.length * idBytes)
  ids.forEach((id, i) => bytes.writeUIntBE(id, i * idBytes, idBytes))
  return bytes
}

export function decodeIds(bytes: Uint8Array, most: number = limits.maxLiveRecords): number[] {
  const length = bytes.length / idBytes
  if (!Number.isInteger(length) || length > most) {
    throw malformed('a list of ids has an impossible length')
  }
  return Array.from({ length }, (_, i) => asBuffer(bytes).readUIntBE(i * idBytes, idBytes))
}
