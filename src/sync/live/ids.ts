import { asBuffer, malformed } from '../../model/bytes.js'
import { idBytes } from '../../model/hash.js'
import { limits } from '../../model/limits.js'

/** How many ids, or keys, one link keeps waiting. Beyond that, an exchange is the cheaper way. */
export const maxWaiting: number = 16 * limits.maxLiveRecords

/** Adds ids to a collection's queue. False if the queues are full. */
export function enqueue(queues: Map<string, Set<number>>, collection: string, ids: readonly number[]): boolean {
  let total = ids.length
  for (const queue of queues.values()) total += queue.size + 1
  if (total > maxWaiting) return false
  const queue = queues.get(collection) ?? new Set()
  for (const id of ids) queue.add(id)
  queues.set(collection, queue)
  return true
}

export function encodeIds(ids: readonly number[]): Uint8Array {
  const bytes = Buffer.alloc(ids.length * idBytes)
  ids.forEach((id, i) => bytes.writeUIntBE(id, i * idBytes, idBytes))
  return bytes
}

export function decodeIds(bytes: Uint8Array): number[] {
  const length = bytes.length / idBytes
  if (!Number.isInteger(length) || length > limits.maxLiveRecords) {
    throw malformed('a list of ids has an impossible length')
  }
  return Array.from({ length }, (_, i) => asBuffer(bytes).readUIntBE(i * idBytes, idBytes))
}
