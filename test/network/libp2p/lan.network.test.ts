import { expect, it } from 'vitest'
import { expectSyncBothWays, Host, Lan } from '../../support/namespaces.js'

async function found(hosts) {
  await hosts[0].start()
  const ticket = await hosts[0].run(['invite', '--uses', String(hosts.length)])
  await Promise.all(hosts.slice(1).map((host) => host.start('--join', ticket)))
  await expectSyncBothWays(hosts, 'founded')
}

it('finds members by mDNS when every stored address is stale, and one that returns on another port', async () => {
  const lan = new Lan()
  const hosts = [1, 2, 3].map((n) => new Host().plugInto(lan, `10.1.0.${n}`))
  await found(hosts)
  await Promise.all(hosts.map((host) => host.stop()))
  hosts.forEach((host, i) => host.moveTo(`10.2.0.${i + 1}`))

  await hosts[0].start('--mdns')
  expect((await hosts[1].try(['sync'])).stderr).toContain('Cannot reach')
  await Promise.all(hosts.slice(1).map((host) => host.start('--mdns')))
  await expectSyncBothWays(hosts, 'moved')

  // It dials nobody, so the others have to find it.
  await hosts[2].stop()
  await hosts[2].start('--mdns', '--no-discovery', '--listen', '0.0.0.0:5858')
  await expectSyncBothWays(hosts, 'returned')
  for (const host of hosts) expect(await host.stop()).toBe(0)
})

it('searches every LAN of a host, whatever its default route and range of addresses', async () => {
  const [uplink, lan] = [new Lan(), new Lan()]
  const hub = new Host().plugInto(uplink, '10.9.0.2').plugInto(lan, '100.128.0.1')
  hub.ip('route add default via 10.9.0.1')
  const device = new Host().plugInto(lan, '100.128.0.2')
  // The range is a public one, which libp2p by itself would leave out of tickets and of mDNS answers.
  await found([hub, device])
  await Promise.all([hub.stop(), device.stop()])
  await hub.start('--mdns', '--listen', '0.0.0.0:5858')
  await device.start('--mdns', '--no-listen')
  await expectSyncBothWays([hub, device], 'again')
})

it('syncs both ways with a node that cannot be dialled, over the link that it opened', async () => {
  const lan = new Lan()
  const hub = new Host().plugInto(lan, '10.1.0.1')
  const hidden = new Host().plugInto(lan, '10.1.0.2').dropIncoming()
  await found([hub, hidden])
  expect(await hub.try(['sync', '10.1.0.2:4747', '--timeout', '2s'])).toMatchObject({ code: 1 })
  expect((await hub.status()).peers).toMatchObject([{ connected: true, direction: 'in' }])

  await hub.stop('SIGKILL')
  await hub.start()
  await expectSyncBothWays([hub, hidden], 'restarted')
})
