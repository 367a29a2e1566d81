import { circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { identify } from '@libp2p/identify'
import { multiaddr } from '@multiformats/multiaddr'
import { afterEach, expect, test } from 'vitest'
import { limits } from '../../../src/model/limits.js'
import { checkEveryMs, farewellMs, maxConnectionsPerPeer } from '../../../src/network/libp2p/doorkeeper.js'
import { until } from '../../support/processes.js'
import { addressOf, closeNodes, linksOf, memberOf, put, Rogue, startNode } from '../../support/rogue.js'
import {
  circuitTo,
  connectionsOf,
  fullAddressOf,
  idleSockets,
  idOf,
  libp2pOf,
  plainHost,
  portOf,
  proxyTo,
  watchTimers,
} from '../hosts.js'

afterEach(closeNodes)

const capacity = limits.maxPendingHandshakes
const withCircuits = {
  transports: [circuitRelayTransport()],
  services: { identify: identify({ runOnConnectionOpen: false }) },
}

test('a member in its handshake outlasts a flood from its own host that finds the lobby full', async () => {
  const node = await startNode()
  await put(node, 'k')
  const [member, proxy] = await Promise.all([memberOf(node), proxyTo(node)])
  // Only Linux answers at every loopback address.
  const elsewhere = (i: number) => (process.platform === 'linux' ? `127.1.${i >> 7}.${1 + (i & 127)}` : '127.0.0.1')
  const sockets = await idleSockets(portOf(node), capacity, elsewhere)
  const ousted = () => sockets.filter((socket) => socket.closed).length
  proxy.silence()
  const syncing = member.sync({ address: proxy.address })
  await until(() => expect(ousted()).toBe(1))
  // What 640 a second bring in the two round trips of 300 ms that the member needs to prove its peer id.
  const flood = 384
  sockets.push(...(await idleSockets(portOf(node), flood)))
  await until(() => expect(ousted()).toBe(1 + flood))
  proxy.mend()
  expect(await syncing).toMatchObject({ recordsReceived: 1 })
})

test('a connection that no member uses is closed, and one with a link or a circuit is kept', async () => {
  const fire = watchTimers()
  const relay = await startNode({ relay: true })
  const viaRelay = { peers: [fullAddressOf(relay)] }
  const [target, idle, passing] = [await memberOf(relay, {}, viaRelay), await memberOf(relay), await memberOf(relay)]
  const link = await until(() => linksOf(relay).to(idOf(target)) ?? expect.unreachable())
  const unused = await (await plainHost(idle)).dial(multiaddr(addressOf(relay)))
  const unproven = await (await plainHost(idle, withCircuits)).dial(multiaddr(circuitTo(target, relay)))
  const channel = await passing.networking!.transport.dial(
    circuitTo(target, relay),
    'sync',
    new AbortController().signal,
  )
  const relayed = await linksOf(passing).open(channel)
  await until(() => expect(linksOf(target).to(idOf(passing))).toBeDefined())

  fire(checkEveryMs)
  await until(() => expect([unused.status, unproven.status]).not.toContain('open'))
  await put(passing, 'k')
  await until(() => expect(relay.folder.store.lastRow).toBe(1))
  expect([link.isOpen, relayed.isOpen]).toEqual([true, true])
})

test('a member that opens very many connections loses the oldest idle ones, and keeps its link', async () => {
  const node = await startNode()
  const member = await memberOf(node, {}, { peers: [fullAddressOf(node)] })
  const link = await until(() => linksOf(node).to(idOf(member)) ?? expect.unreachable())
  const host = await plainHost(member)
  const first = await host.dial(multiaddr(addressOf(node)))
  for (let i = 0; i < maxConnectionsPerPeer; i++) await host.dial(multiaddr(addressOf(node)), { force: true })
  await until(() => expect(first.status).not.toBe('open'))
  expect(connectionsOf(node, member)).toHaveLength(maxConnectionsPerPeer)
  expect(link.isOpen).toBe(true)
})

test('a revocation ends every connection and circuit of the member, and later ones do not last', async () => {
  const fire = watchTimers()
  const relay = await startNode({ relay: true })
  const [target, revoked] = [await memberOf(relay, {}, { peers: [fullAddressOf(relay)] }), await memberOf(relay)]
  await until(() => expect(target.membership.roster.isMember(idOf(revoked))).toBe(true))
  const host = await plainHost(revoked, withCircuits)
  const circuit = await host.dial(multiaddr(circuitTo(target, relay)))
  await host.dial(multiaddr(addressOf(target)), { force: true })
  await until(() => expect(connectionsOf(target, revoked)).toHaveLength(2))

  await relay.revoke(idOf(revoked))
  await until(() => expect(circuit.status).not.toBe('open'))
  await until(() => expect(target.membership.roster.isMember(idOf(revoked))).toBe(false))
  fire(farewellMs)
  await until(() => expect(host.getConnections()).toEqual([]))

  await expect(host.dial(multiaddr(circuitTo(target, relay)))).rejects.toThrow(/PERMISSION_DENIED/)
  await expect(target.sync({ address: circuitTo(revoked, relay) })).rejects.toThrow(/PERMISSION_DENIED/)
  await expect(target.sync({ address: circuitTo(relay, revoked) })).rejects.toThrow(/relay has been revoked/)
  fire(checkEveryMs)
  await until(() => expect(host.getConnections()).toEqual([]))
})

test("the cluster's secret does not get a new identity out of the lobby", async () => {
  const node = await startNode()
  const [leaker, outsider] = [await memberOf(node), await startNode()]
  const rogue = await Rogue.dial(outsider, node)
  rogue.post('proof', { mac: leaker.membership.proof(idOf(outsider), idOf(node)) })
  await rogue.next('hello')
  expect(await libp2pOf(node).peerStore.has(libp2pOf(outsider).peerId)).toBe(true)
  await idleSockets(portOf(node), capacity)
  await until(() => expect(connectionsOf(node, outsider)).toEqual([]))
  await until(async () => expect(await libp2pOf(node).peerStore.has(libp2pOf(outsider).peerId)).toBe(false))
  rogue.channel.close()
})
