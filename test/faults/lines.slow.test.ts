import { expect, test } from 'vitest'
import { TcpProxy } from '../../src/cluster/faults/proxy.js'
import { openNode } from '../support/nodes.js'
import { silence, survivesStall } from './lines.js'

test('a link that goes silent mid-transfer is dropped by both ends, and the copy finishes on the next', () =>
  survivesStall(silence))

test('a port that accepts a connection and closes it is named as such', async ({ onTestFinished }) => {
  const [node, leadsNowhere] = [await openNode(), await TcpProxy.start()]
  onTestFinished(() => leadsNowhere.close())
  await expect(node.sync({ address: leadsNowhere.address })).rejects.toThrow(/closed during the handshake/)
})
