import { connect } from 'node:net'
import { afterEach, expect, test } from 'vitest'
import { until } from '../../support/processes.js'
import { closeNodes, linksOf, memberOf, startNode } from '../../support/rogue.js'
import { idOf, libp2pOf, portOf, proxyTo } from '../hosts.js'

afterEach(closeNodes)

test('a paused listener sends not a byte, its peer still knows why, and the link returns by itself', async () => {
  const hub = await startNode()
  const proxy = await proxyTo(hub)
  const device = await memberOf(hub, {}, { listen: [], peers: [proxy.address] })
  await until(() => expect(linksOf(hub).to(idOf(device))).toBeDefined())
  await hub.pause()
  expect(libp2pOf(hub).getConnections()).toEqual([])
  await until(async () => expect((await device.status()).peers[0].error).toMatch(/peer is paused, by its last word/))

  const socket = connect(portOf(hub), '127.0.0.1').resume()
  socket.write('\x13/multistream/1.0.0\n')
  await new Promise((resolve) => socket.on('error', () => {}).on('close', resolve))
  expect(socket.bytesRead).toBe(0)

  await hub.resume()
  await until(() => expect(linksOf(device).to(idOf(hub))).toBeDefined())
  await hub.close()
  await until(async () => expect((await device.status()).peers[0].error).toMatch(/^Cannot reach/))
})
