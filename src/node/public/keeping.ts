import { prefixesOf, Scope } from '../../model/scope.js'
import type { Backend } from './backend.js'

/** Why a value that has no lifetime may still leave a collection on this node. */
export interface Keeping {
  /** The cluster's policy ends a value this long after its last write. Null if it never does. */
  readonly maxAgeMs: number | null
  /** The node drops what it has delivered, so a key that it lacks may well have a value elsewhere. */
  readonly sendOnly: boolean
}

export async function keepingOf(node: Pick<Backend, 'status'>, collection: string): Promise<Keeping> {
  const { retention, sendOnly } = await node.status({ maxCollections: 0, maxPeers: 0 })
  const ages = new Map(retention.map(({ pattern, maxAgeMs }) => [pattern, maxAgeMs]))
  const widestFirst = [...prefixesOf(collection).map((prefix) => `${prefix}*`), collection]
  const age = widestFirst.map((pattern) => ages.get(pattern)).findLast((one) => one !== undefined)
  return { maxAgeMs: typeof age === 'number' ? age : null, sendOnly: Scope.ofPatterns(sendOnly).covers(collection) }
}
