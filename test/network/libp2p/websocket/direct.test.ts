import { once } from 'node:events'
import { multiaddr } from '@multiformats/multiaddr'
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest'
import { WebSocket, WebSocketServer } from 'ws'
import { WebSocketConnection } from '../../../../src/network/libp2p/websocket/connection.js'
import { dialDeadlineMs } from '../../../../src/network/peers/dialling.js'
import { until } from '../../../support/processes.js'
import { addressOf, closeNodes, memberOf, put, startNode } from '../../../support/rogue.js'
import { circuitTo, fullAddressOf, idleSockets, plainHost, portOf, watchTimers } from '../../hosts.js'

beforeEach(() => void vi.stubEnv('no_proxy', '*'))
afterEach(async () => {
  vi.unstubAllEnvs()
  await closeNodes()
})

const listen = ['/ip4/127.0.0.1/tcp/0/ws']
const KiB = 1024

test('a node joins and syncs over ws://, and a relay there carries circuits', async () => {
  const hub = await startNode({ listen, relay: true })
  expect(addressOf(hub)).toMatch(/^\/ip4\/127\.0\.0\.1\/tcp\/[1-9]\d*\/ws$/)
  const [a, b] = [await memberOf(hub, {}, { listen: [], peers: [fullAddressOf(hub)] }), await memberOf(hub)]
  await put(hub, 'k')
  expect(await b.sync({ address: `ws://localhost:${portOf(hub)}` })).toMatchObject({ recordsReceived: 1 })
  await until(() => expect(a.folder.store.lastRow).toBe(1))
  await put(b, 'other')
  await b.sync({ address: circuitTo(a, hub) })
  expect(a.folder.store.lastRow).toBe(2)
})

test('what is no node is told so or dropped, and a pause and a taken port are named', async () => {
  const fire = watchTimers()
  const hub = await startNode({ listen })
  const port = portOf(hub)
  const [idle] = await idleSockets(port, 1)
  expect((await fetch(`http://127.0.0.1:${port}`)).status).toBe(426)
  fire(dialDeadlineMs)
  await until(() => expect(idle.closed).toBe(true))
  for (const message of ['text', Buffer.alloc(129 * KiB)]) {
    const socket = new WebSocket(`ws://127.0.0.1:${port}`).on('error', () => {})
    await once(socket, 'open')
    socket.send(message)
    await until(() => expect(socket.readyState).toBe(WebSocket.CLOSED), 10_000)
  }
  const member = await memberOf(hub)
  await expect(member.sync({ address: `wss://127.0.0.1:${port}` })).rejects.toThrow(/does not speak TLS/)
  await expect(startNode({ listen: [addressOf(hub)] })).rejects.toMatchObject({ code: 'ADDRESS_IN_USE' })
  await hub.pause()
  await expect(member.sync({ address: addressOf(hub) })).rejects.toThrow(/is not paused/)
})

test('a side that stops reading holds the sender back, and loses nothing', async () => {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 })
  await once(server, 'listening')
  const client = new WebSocket(`ws://127.0.0.1:${server.address().port}`)
  const [[accepted]] = await Promise.all([once(server, 'connection'), once(client, 'open')])
  onTestFinished(() => {
    client.terminate()
    server.close()
  })
  const common = {
    remoteAddr: multiaddr(listen[0]),
    direction: 'inbound',
    logger: await plainHost().then(({ logger }) => logger),
  } as const
  const [sender, receiver] = [client, accepted].map((socket) => new WebSocketConnection({ ...common, socket }))
  let [sent, received] = [0, 0]
  receiver.addEventListener('message', ({ data }) => (received += data.byteLength))
  receiver.pause()
  const [chunk, total] = [Buffer.alloc(64 * KiB), 48 * KiB * KiB]
  const fill = () => {
    for (; sent < total && !sender.writableNeedsDrain; sent += chunk.length) sender.send(chunk)
  }
  sender.addEventListener('drain', fill)
  fill()
  let last = -1
  await vi.waitUntil(() => last === (last = sent), { interval: 50, timeout: 60_000 })
  expect(sent).toBeLessThan(total / 2)
  expect(client.bufferedAmount + sender.writeBufferLength + receiver.readBufferLength).toBeLessThan(512 * KiB)
  receiver.resume()
  await until(() => expect(received).toBe(total))
})
