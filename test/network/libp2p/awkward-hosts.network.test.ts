import { execFileSync } from 'node:child_process'
import { expect, it } from 'vitest'
import { expectSyncBothWays, Host, Lan } from '../../support/namespaces.js'

const preloading = (code: string) => ['--import', `data:text/javascript,${encodeURIComponent(code)}`]

it('dials a name with an A and an AAAA record when connecting is slow', async () => {
  const lan = new Lan()
  const [hub, device] = [1, 2].map((n) => new Host().plugInto(lan, `10.1.0.${n}`))
  await hub.start()
  const ticket = await hub.run(['invite', '--address', 'hub.invalid:4747'])
  // Every other opening packet is lost, so connecting takes the second after which TCP repeats it.
  const rule = 'tcp flags & (syn | ack) == syn tcp dport 4747 numgen inc mod 2 == 0 drop'
  const input = `table inet slow { chain input { type filter hook input priority 0; ${rule}; }; }\n`
  execFileSync('ip', ['netns', 'exec', hub.name, 'nft', '-f', '-'], { input })
  device.nodeArgs = preloading(`
    import dns from 'node:dns'
    const found = [{ address: '10.1.0.1', family: 4 }, { address: 'fd00:1::1', family: 6 }]
    dns.lookup = (name, options, done) => setImmediate(done, null, found)`)
  expect(JSON.parse(await device.run(['join', ticket, '--json']))).toMatchObject({ role: 'writer' })
})

it('keeps running, and syncs, on a system that will not list its interfaces', async () => {
  const lan = new Lan()
  const [hub, device] = [1, 2].map((n) => new Host().plugInto(lan, `10.1.0.${n}`))
  hub.nodeArgs = preloading(`
    import { syncBuiltinESMExports } from 'node:module'
    import os from 'node:os'
    os.networkInterfaces = () => { throw new Error('uv_interface_addresses returned an error') }
    syncBuiltinESMExports()`)
  await hub.start('--mdns', '--relay')
  expect(hub.daemon.stderr).toContain("cannot list this machine's addresses")
  await device.start('--join', await hub.run(['invite', '--address', '10.1.0.1:4747']))
  await expectSyncBothWays([hub, device], 'blind')
  expect(await hub.stop()).toBe(0)
})
