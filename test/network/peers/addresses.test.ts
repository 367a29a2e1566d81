import dns from 'node:dns'
import { once } from 'node:events'
import { createServer } from 'node:net'
import { join } from 'node:path'
import { afterEach, expect, onTestFinished, test, vi } from 'vitest'
import { peelsyncService } from '../../../src/index.js'
import { isNetworkAddress, isOwnHostAddress } from '../../../src/network/libp2p/dialable.js'
import { withPeerId } from '../../../src/network/transport/transport.js'
import { addressesFromBytes, addressToBytes } from '../../../src/node/settings/addresses.js'
import { scratch, until } from '../../support/processes.js'
import { addressOf, closeNodes, linksOf, memberOf, startNode } from '../../support/rogue.js'
import { circuitTo, fullAddressOf, idOf, plainHost, portOf } from '../hosts.js'

afterEach(async () => {
  vi.restoreAllMocks()
  await closeNodes()
})

const relay = '/p2p/12D3KooWDpJ7As7BWAwRMfu1VU2WCqNjvq387JEYKDBj4kx6nXTN/p2p-circuit'

/** A socket that takes connections and says nothing. */
async function silentServer(where) {
  const sockets = []
  const server = createServer((socket) => sockets.push(socket.on('error', () => {})))
  await once(server.listen(where), 'listening')
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy()
    server.close()
  })
  return sockets
}

async function localSocket() {
  const path = join(scratch(), 'socket')
  return { address: `/unix/${encodeURIComponent(path)}`, visitors: await silentServer({ path }) }
}

test.each([
  ['/ip4/192.0.2.7/tcp/4747', 'any host'],
  ['/ip6/2001:db8::7/tcp/4747', 'any host'],
  [`/dns/hub.example/tcp/4747${relay}`, 'any host'],
  ['/dns/hub.example/tcp/443/wss', 'any host'],
  [`/dns/hub.example/tcp/443/tls/ws/http-path/a%2Fb${relay}`, 'any host'],
  ['/ip4/192.0.2.7/tcp/80/ws', 'any host'],
  ['/ip4/192.0.2.7/tcp/80/ws/http-path/admin', 'other transports'],
  ['/dns/hub.example/tcp/443/tls/ws/http-path/a%3Fb', 'other transports'],
  ['/dns/user@hub.example/tcp/443/tls/ws', 'other transports'],
  ['/ip4/192.0.2.7/tcp/0/ws', 'other transports'],
  ['/ip4/192.0.2.7/udp/4747/quic-v1', 'other transports'],
  ['/memory/one', 'other transports'],
  ['/unix/a', 'none'],
  [`/unix/a${relay}`, 'none'],
  ['/ip4/192.0.2.7/tcp/4747/unix/a', 'none'],
  ['/dnsaddr/hub.example', 'none'],
  ['/ip4/192.0.2.7/tcp/99999', 'none'],
  ['/pigeon/7', 'none'],
  [`/dns/${'a'.repeat(2000)}/tcp/1`, 'none'],
  ['', 'none'],
])('address %# is dialled by those that can', (address, who) => {
  expect(isNetworkAddress(address) ? (isOwnHostAddress(address) ? 'any host' : 'other transports') : 'none').toBe(who)
})

test('only the good addresses of a card, the LAN, the disk and a ticket are dialled', async () => {
  const { address: path, visitors } = await localSocket()
  const bad = [path, path + relay, '/pigeon/7', '/ip4/127.0.0.1/udp/1/quic-v1', '/ip4/127.0.0.1/tcp/99999']
  const hub = await startNode()
  const card = (addresses) => hub.membership.publishCard({ addresses, subscriptions: [], relay: false })
  card(bad)
  const member = await memberOf(hub, {}, { discovery: true })
  const { book } = member.networking!.mesh
  await until(() => expect(linksOf(member).to(idOf(hub))).toBeDefined())
  await member.close()

  const again = await startNode({}, member.folder.dir)
  again.folder.store.meta.set(`address/${idOf(hub)}`, path)
  const fresh = again.networking!.mesh.book
  expect(fresh.overhear(idOf(hub), bad)).toBe(false)
  expect([book.hasAddress(idOf(hub)), fresh.hasAddress(idOf(hub))]).toEqual([true, false])
  card([...bad, addressOf(hub)])
  again.membership.roster.accept([hub.membership.roster.cardOf(idOf(hub))!.bytes])
  expect(fresh.addressesOf(idOf(hub))).toEqual([fullAddressOf(hub)])
  expect(again.membership.roster.cardOf(idOf(hub))!.addresses).toEqual([...bad, addressOf(hub)])

  const dial = again.networking!.transport.dial(withPeerId(path, idOf(hub)), 'sync', new AbortController().signal)
  await expect(dial).rejects.toThrow(/does not dial that kind/)
  expect(addressesFromBytes([path, addressOf(hub)].map(addressToBytes))).toEqual([addressOf(hub)])
  expect(visitors).toEqual([])
})

test('a mounted node does not hand a path to its host', async () => {
  const { address: path, visitors } = await localSocket()
  const hub = await startNode()
  const ticket = await hub.invite()
  hub.membership.publishCard({ addresses: [path], subscriptions: [], relay: false })
  const host = await plainHost(undefined, { services: { peelsync: peelsyncService({ dir: join(scratch(), 'node') }) } })
  const { node } = host.services.peelsync
  await node.join(ticket)
  await node.waitForSync()
  await hub.close()
  await until(async () => expect((await node.status()).peers[0].error).toMatch(/Cannot reach \/ip4/))
  expect(visitors).toEqual([])
})

// Only Linux answers at every loopback address.
test.runIf(process.platform === 'linux')("all addresses of a name are raced, a relay's too", async () => {
  const hub = await startNode({ relay: true })
  const [hidden, caller] = [await memberOf(hub, {}, { peers: [fullAddressOf(hub)] }), await memberOf(hub)]
  await until(() => expect(linksOf(hub).to(idOf(hidden))).toBeDefined())
  const swallowed = await silentServer({ host: '127.0.0.2', port: portOf(hub) })
  const found = ['127.0.0.2', '127.0.0.1'].map((address) => ({ address, family: 4 }))
  vi.spyOn(dns, 'lookup').mockImplementation((_name, _options, done) => done(null, found))
  const byName = (address: string) => address.replace('/ip4/127.0.0.1', '/dns/hub.invalid')

  expect(await caller.sync({ address: byName(circuitTo(hidden, hub)) })).toMatchObject({ peers: [idOf(hidden)] })
  expect(await caller.sync({ address: byName(fullAddressOf(hub)) })).toMatchObject({ peers: [idOf(hub)] })
  expect(swallowed).toHaveLength(2)
})
