import { failure } from '../model/errors.js'
import type { PeelsyncNode } from '../node/public/handle.js'
import type { InviteOptions } from '../node/public/types.js'
import { nodeName } from './plan/layout.js'
import { isDevice, nodeNumbers, type Shape } from './plan/shape.js'

const deviceRights: InviteOptions = { write: ['readings/{name}'], read: ['config/{name}', 'firmware'] }

/** Node 1 is the founder. Nodes from an earlier run are members already, and keep their rights. */
export async function enrol(shape: Shape, nodeOf: (number: number) => PeelsyncNode): Promise<void> {
  const founder = nodeOf(1)
  const { cluster, minProtocol, totals } = await founder.status()
  // Rights by pattern raise the protocol, so these members never had any.
  if (shape.topology === 'fleet' && minProtocol === 1 && totals.peers > 0) {
    throw failure(
      'INVALID_INPUT',
      'The nodes in this folder were not made as a fleet, and are not confined. Use a new one.',
    )
  }
  for (const number of nodeNumbers(shape.nodes)) {
    const node = nodeOf(number)
    if ((await node.status()).cluster === cluster) continue
    // A ticket that fixes the name also admits a node whose folder was deleted since the last run.
    await node.join(await founder.invite({ name: nodeName(number), ...(isDevice(shape, number) && deviceRights) }))
  }
}
