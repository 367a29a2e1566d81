import type { Chance } from './chance.js'
import type { Change, NodeSpec, SimNode } from './node.js'
import { minutes } from './timeline.js'
import type { World } from './world.js'

/** Keys like `device/000000123`, with values of 100 base64 characters. */
export function standardRecords(chance: Chance, count: number, first = 0): Change[] {
  return Array.from({ length: count }, (_, i) => ({
    key: `device/${String(first + i).padStart(9, '0')}`,
    value: Buffer.from(chance.bytes(75).toString('base64')),
  }))
}

export function alike(count: number, spec: NodeSpec = {}): NodeSpec[] {
  return Array.from({ length: count }, () => spec)
}

export function startCluster(world: World, specs: readonly NodeSpec[]): SimNode[] {
  const nodes = world.addCluster(specs)
  for (const node of nodes) node.start()
  return nodes
}

export function write(world: World, node: SimNode, changes: readonly Change[], collection = 'default'): Promise<void> {
  return world.finish(node.write(collection, changes), minutes)
}

export function sum<T>(items: readonly T[], valueOf: (item: T) => number): number {
  return items.reduce((total, item) => total + valueOf(item), 0)
}

/** Records that have reached the node's process by push or by exchange, needed or not. */
export function recordsReceived({ running: { replicator } }: SimNode): number {
  return replicator.pushed.received + replicator.totals.recordsReceived
}
