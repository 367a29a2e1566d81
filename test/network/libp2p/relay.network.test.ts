import { randomBytes } from 'node:crypto'
import { fileURLToPath } from 'node:url'
import { expect, it } from 'vitest'
import { expectSyncBothWays, Host, Lan } from '../../support/namespaces.js'
import { until } from '../../support/processes.js'

const timeout = 300_000
const MiB = 1024 * 1024
const asRelay = ['--relay', '--subscribe', 'other']

/** Two members behind firewalls on two LANs. The relay is on both, routes nothing, and does not hold their collection. */
async function twoSites() {
  const lans = [new Lan(), new Lan()]
  const relay = new Host().plugInto(lans[0], '10.1.0.1').plugInto(lans[1], '10.2.0.1')
  const ends = lans.map((lan, i) => new Host().plugInto(lan, `10.${i + 1}.0.2`).dropIncoming())
  await relay.start(...asRelay)
  const ticket = await relay.run(['invite', '--uses', '5'])
  await Promise.all(ends.map((end) => end.start('--join', ticket)))
  await expectSyncBothWays(ends, 'first')
  return { lans, relay, ends, ticket }
}

it('carries large transfers between two nodes that have no route to each other', { timeout }, async () => {
  const { relay, ends } = await twoSites()
  const [left, right] = ends
  const { peerId } = await right.status()
  const linkToRight = async () => (await left.status()).peers.find((peer) => peer.peerId === peerId)
  expect(await linkToRight()).toMatchObject({ connected: true, relayed: true })

  const value = randomBytes(16 * MiB)
  const lines = Array.from({ length: 20_000 }, (_, i) =>
    JSON.stringify({ key: `bulk/${i}`, base64: randomBytes(1500).toString('base64') }),
  )
  await Promise.all([left.run(['put', 'large'], value), right.run(['import', '-'], lines.join('\n'))])
  await until(
    async () => expect((await left.status()).collections).toEqual((await right.status()).collections),
    120_000,
  )
  expect((await right.bytes(['get', 'large'])).equals(value)).toBe(true)
  // On one link, so the relay never cut the circuit.
  const { sentBytes, receivedBytes } = await linkToRight()
  expect(sentBytes).toBeGreaterThan(16 * MiB)
  expect(receivedBytes).toBeGreaterThan(30_000_000)
  expect((await relay.status()).collections.default.keys).toBe(0)

  await relay.stop('SIGKILL')
  await right.run(['put', 'large-again'], value)
  await relay.start(...asRelay)
  await expectSyncBothWays(ends, 'restarted')
  await until(async () => expect((await left.bytes(['get', 'large-again'])).equals(value)).toBe(true))

  // A device that only wakes to sync gets through as well.
  expect(await left.stop()).toBe(0)
  await right.run(['put', 'while-asleep', 'v'])
  await left.run(['sync'])
  expect(await left.run(['get', 'while-asleep'])).toBe('v')
  for (const host of [relay, right]) expect(await host.stop()).toBe(0)
})

it('reaches members that come back while the relay still holds their dead connections', { timeout }, async () => {
  const { ends } = await twoSites()
  ends.forEach((end, i) => end.moveTo(`10.${i + 1}.0.3`))
  await Promise.all(ends.map((end) => end.stop('SIGKILL')))
  await Promise.all(ends.map((end) => end.start()))
  await expectSyncBothWays(ends, 'rebooted')
})

it('gives a reservation and a circuit to a member, and to nobody else', { timeout }, async () => {
  const { lans, relay, ends, ticket } = await twoSites()
  const visitor = new Host().plugInto(lans[0], '10.1.0.9')
  const address = `/ip4/10.1.0.1/tcp/4747/p2p/${(await relay.status()).peerId}`
  const { peerId: target } = await until(async () => {
    const status = await ends[1].status()
    expect(status.addresses.join()).toContain('/p2p-circuit')
    return status
  })
  const script = fileURLToPath(new URL('relay-probe.mjs', import.meta.url))
  const probe = async () => {
    const { code, stdout, stderr } = await visitor.spawnNode([script, visitor.dir, address, target]).ended
    expect({ code, stderr }).toEqual({ code: 0, stderr: '' })
    return JSON.parse(stdout.toString())
  }
  const denied = expect.stringContaining('PERMISSION_DENIED')

  expect(await probe()).toEqual({ reservation: denied, circuit: denied })
  await visitor.run(['join', ticket])
  expect(await probe()).toEqual({ reservation: 'granted', circuit: 'granted' })
  await relay.run(['revoke', (await visitor.status()).peerId])
  expect(await probe()).toEqual({ reservation: denied, circuit: denied })
})
