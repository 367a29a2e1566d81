import { onTestFinished } from 'vitest'
import { connect } from '../../../src/index.js'
import { openNode } from '../../support/nodes.js'

/** Each test runs on a node in this process, and on the same through its API. */
export const bothWays = [
  ['open', () => openNode({ discovery: false })],
  [
    'connect',
    async () => {
      const node = await connect({ dir: (await openNode({ discovery: false, api: '127.0.0.1:0' })).dir })
      onTestFinished(() => node.close())
      return node
    },
  ],
] as const

export async function take<T>(items: AsyncIterable<T>, count: number) {
  const taken: T[] = []
  for await (const item of items) if (taken.push(item) === count) break
  return taken
}
