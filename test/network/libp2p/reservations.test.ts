import { join } from 'node:path'
import { circuitRelayServer, circuitRelayTransport } from '@libp2p/circuit-relay-v2'
import { identify } from '@libp2p/identify'
import { multiaddr } from '@multiformats/multiaddr'
import { afterEach, expect, test, vi } from 'vitest'
import { peelsyncService } from '../../../src/index.js'
import { renewEveryMs } from '../../../src/network/libp2p/relaying.js'
import { scratch, until } from '../../support/processes.js'
import { closeNodes, memberOf, startNode } from '../../support/rogue.js'
import { circuitTo, fullAddressOf, idOf, libp2pOf, plainHost, watchTimers } from '../hosts.js'

afterEach(async () => {
  vi.useRealTimers()
  await closeNodes()
})

const hours = 3_600_000
const hasCircuit = (node) => until(() => expect(node.networking.transport.addresses().join()).toContain('/p2p-circuit'))

test('a place on a relay needs no renewal, however the clock jumps', async () => {
  const fire = watchTimers()
  const relay = await startNode({ relay: true })
  const [hidden, caller] = [await memberOf(relay, {}, { peers: [fullAddressOf(relay)] }), await memberOf(relay)]
  await hasCircuit(hidden)
  expect(fire(renewEveryMs)).toBe(0)
  for (const now of [Date.now() + 5 * hours, 0, Date.UTC(2100, 0)]) {
    vi.setSystemTime(now)
    expect(await caller.sync({ address: circuitTo(hidden, relay) })).toMatchObject({ peers: [idOf(hidden)] })
  }
})

test("libp2p's own client, which the first release uses, gets a place that has not expired by any clock", async () => {
  const relay = await startNode({ relay: true })
  const [hidden, caller] = [await memberOf(relay), await memberOf(relay)]
  let store
  const transport = (components) => {
    const made = circuitRelayTransport()(components)
    store = made['reservationStore']
    return made
  }
  const client = await plainHost(hidden, {
    addresses: { listen: [`${fullAddressOf(relay)}/p2p-circuit`] },
    transports: [transport],
    services: { identify: identify({ runOnConnectionOpen: false }) },
  })
  expect(store.getReservation(libp2pOf(relay).peerId).expire * 1000n).toBeGreaterThan(Date.UTC(9999, 0))
  const circuit = await libp2pOf(caller).dial(multiaddr(circuitTo(hidden, relay)))
  expect([circuit.remotePeer.toString(), circuit.limits]).toEqual([client.peerId.toString(), undefined])
})

test.each([
  ['three hours slow', () => Date.now() - 3 * hours],
  ['a year fast', () => Date.now() + 8760 * hours],
  ['in 1970', () => 0],
])("a node keeps its place on libp2p's own relay, whose clock is %s", async (_, relayNow) => {
  const fire = watchTimers()
  const relay = await plainHost(undefined, {
    addresses: { listen: ['/ip4/127.0.0.1/tcp/0'] },
    services: {
      relay: circuitRelayServer({ reservations: { applyDefaultLimit: false } }),
      peelsync: peelsyncService({ dir: join(scratch(), 'relay'), relay: true } as object),
    },
  })
  const { reservationStore: store, reservations } = relay.services.relay
  const reserve = store.reserve.bind(store)
  // One process has one clock, so the relay's shows only where it matters: in the answer.
  const { makeReservation } = relay.services.relay
  relay.services.relay.makeReservation = (peer) =>
    makeReservation.call(relay.services.relay, peer, BigInt(Math.round((relayNow() + 2 * hours) / 1000)))
  store.reserve = vi.fn(reserve).mockReturnValueOnce({ status: 'RESERVATION_REFUSED' })
  const hidden = await startNode({ discovery: true })
  await hidden.join(await relay.services.peelsync.node.invite())
  await hasCircuit(hidden)

  expect(reservations.delete(libp2pOf(hidden).peerId)).toBe(true)
  expect(fire(renewEveryMs)).toBe(1)
  await until(() => expect(reservations.size).toBe(1))
})

test('a renewal falls just after the two hours at which such a relay drops a place', () => {
  expect(Math.ceil((2 * hours) / renewEveryMs) * renewEveryMs - 2 * hours).toBe(3_000)
})
