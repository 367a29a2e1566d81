import { limits } from '../../model/limits.js'
import type { Terms } from '../peer/terms.js'

/** How many ids, or keys, one link keeps waiting. Beyond that, an exchange is the cheaper way. */
export const maxWaiting: number = 16 * limits.maxLiveRecords

/** How many collections one side may be waiting for an answer about. */
export function maxQuestionsOf({ protocol }: Terms): number {
  return protocol === 1 ? 1 : 256
}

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
