import { Admission } from '../../src/membership/admission.js'
import { alike, startCluster } from './load.js'
import type { NodeSpec, SimNode } from './node.js'
import type { World } from './world.js'

export const device: NodeSpec = { write: ['readings/{name}'], read: ['config/{name}', 'firmware'], onlyDials: true }
export const reading = (key: string) => [{ key, value: Buffer.from(`value of ${key}`) }]

export function admissionAt({ running: { membership, store, runtime } }: SimNode): Admission {
  return new Admission(membership, store, runtime)
}

/** A founder, and devices that have each joined it by a ticket, and so know only what they were told. */
export async function joinedFleet(
  world: World,
  specs: readonly NodeSpec[],
  hubSpec: NodeSpec = {},
): Promise<SimNode[]> {
  const hub = world.addLoneNode(hubSpec)
  hub.start()
  for (const spec of specs) await joined(world, hub, spec)
  return world.nodes
}

export async function joined(world: World, admin: SimNode, spec: NodeSpec): Promise<SimNode> {
  const node = world.addLoneNode(spec)
  node.start()
  await world.finish(node.join(admin), 60_000)
  return node
}

export function startFleet(world: World, devices: number, hubSpec: NodeSpec = {}): SimNode[] {
  return startCluster(world, [hubSpec, ...alike(devices, device)])
}

export function valueAt({ running: { store } }: SimNode, collection: string, key: string): string | undefined {
  return store.records.ofKey(store.collection(collection), key).at(0)?.version.value?.toString()
}
