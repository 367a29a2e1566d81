import { execFile } from 'node:child_process'
import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { expect, onTestFinished, test } from 'vitest'
import { limits } from '../../src/model/limits.js'
import { foundWithOutdated } from '../support/outdated.js'
import { CliNode, main, scratch, until } from '../support/processes.js'

const deviceRights = ['--write', 'readings/{name}', '--read', 'config/{name}', '--read', 'firmware']
const failing = (code: number, message: RegExp) => ({ code, stdout: '', stderr: expect.stringMatching(message) })

test('bad names, patterns and mixes of flags exit 2', async () => {
  const [absent, node] = [new CliNode(), new CliNode()]
  for (const line of ['init --name Pump', 'start --no-listen --name a/b', 'join x --name *', 'grant a --name .a'])
    expect(await absent.try(line.split(' '))).toMatchObject(failing(2, /--name.* lower-case letters/))
  expect(existsSync(absent.dir)).toBe(false)

  await node.run(['init'])
  for (const [line, message] of [
    ['invite --write readings*', /not a pattern/],
    ['invite --read {host}', /only placeholder is \{name\}/],
    ['invite --role reader --write a', /--role.*cannot be used with.*--write/],
    ['invite --admin --read a', /--admin.*cannot be used with.*--read/],
    ['invite --name a --uses 2', /only one use/],
    ['members --silent soon', /Give a time/],
    ['start --no-listen --max-links 0', /above zero/],
    ['reset-identity --name a', /goes with --join/],
  ] as const)
    expect(await node.try(line.split(' '))).toMatchObject(failing(2, message))
  expect(await node.try(['members', 'nobody'])).toMatchObject(failing(1, /No member has that name/))
  expect(await node.json(['status'])).toMatchObject({ minProtocol: 1 })
})

test('members are named by init, join and start, and shown, changed and revoked by name', async () => {
  const [hub, awake, asleep] = [new CliNode(), new CliNode(), new CliNode()]
  expect(await hub.json(['init', '--name', 'first'])).toMatchObject({ name: 'first', dir: hub.dir })
  await hub.start()
  expect(await hub.run(['init', '--name', 'hub'])).toContain('The node hub (12D3KooW')
  const ticket = await hub.invite('--uses', '3', ...deviceRights)
  await awake.run(['start', '--detach', '--no-listen', '--api', '127.0.0.1:0', '--name', 'awake', '--join', ticket])
  onTestFinished(async () => {
    await awake.try(['stop'])
  })
  expect(await asleep.json(['join', ticket, '--name', 'asleep'])).toMatchObject({ write: ['readings/asleep'] })
  expect(await asleep.try(['init', '--name', 'other'])).toMatchObject(failing(1, /cannot rename itself/))
  expect(await asleep.run(['sync'])).toContain('In sync with 1 peer (hub)')

  await until(async () => expect((await hub.status()).totals).toMatchObject({ connected: 1, inSync: 1, missing: 1 }))
  expect(await hub.run(['status'])).toMatch(/awake +writer +in sync[^]*1 missing: asleep\./)
  expect(await hub.run(['members'])).toMatch(/^hub +this node.*\nasleep +missing .*\nawake +linked .*readings\/awake/m)
  expect(await hub.json(['members', '--silent'])).toMatchObject([{ name: 'asleep', lastSeen: expect.any(Number) }])
  expect(await hub.json(['members', '--silent', '1h'])).toEqual([])
  expect(await hub.json(['members', 'awake'])).toMatchObject({ connected: true })

  expect(await hub.json(['grant', 'asleep', '--name', 'resting'])).toMatchObject({ write: ['readings/resting'] })
  expect(await hub.try(['grant', 'awake', '--read', 'a,b'])).toMatchObject({
    stdout: 'Granted to awake: reads a,b.\n',
    stderr: expect.stringContaining('taken as one pattern'),
  })
  expect(await hub.run(['revoke', 'resting'])).toMatch(/^Revoked resting .*\nThe ticket that it came by is cancelled/)
  expect(await new CliNode().try(['join', ticket])).toMatchObject(failing(1, /cancelled/))
})

test('status stays short with many members and collections, and its JSON stays whole', async () => {
  const hub = new CliNode()
  await foundWithOutdated(
    hub.dir,
    Array.from({ length: 200 }, (_, i) => `pump-${i}`),
    1000,
  )
  await hub.start()
  const shown = await hub.run(['status'])
  expect(shown.split('\n').length).toBeLessThan(45)
  expect(shown).toMatch(/… and 988 more[^]*All 1,000 +1,000 keys[^]*… and 188 more[^]*200 missing: .* and 195 more/)
  const { collections, peers } = await hub.json(['status'])
  expect([Object.keys(collections).length, peers.length]).toEqual([1001, 200])
})

test.each([
  [['put', '--collection', 'more', 'k', 'v']],
  [['import', '-', '--collection', 'more']],
  [['invite', '--write', 'a/*']],
  [['grant', 'old-1', '--read', 'a/*']],
  [['upgrade']],
])('%j leaves an outdated member out only with --force', async (args) => {
  const hub = new CliNode()
  await foundWithOutdated(hub.dir, ['old-1'], limits.maxCollectionsInProtocol1)
  const input = '{"key": "k", "value": "v"}\n'
  expect(await hub.try(args, { input })).toMatchObject(failing(1, /not known to speak: old-1/))
  expect(await hub.try([...args, '--force'], { input })).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('left out'),
  })
  const { minProtocol, collections } = await hub.json(['status'])
  expect([minProtocol, 'more' in collections]).toEqual([2, args.includes('more')])
})

test('--force upgrades nothing for a bad file, or for a write that does not need it', async () => {
  const hub = new CliNode()
  await foundWithOutdated(hub.dir, ['old-1'], limits.maxCollectionsInProtocol1)
  expect((await hub.try(['import', '-', '--collection', 'more', '--force'], { input: '{"key": ' })).code).toBe(1)
  await hub.run(['put', '--collection', 'c/0', 'k', 'w', '--force'])
  expect(await hub.json(['status'])).toMatchObject({ minProtocol: 1 })
})

test.runIf(process.platform === 'linux')('the log on a terminal names a peer, and leaves out its id', async () => {
  const hub = await new CliNode().start('--name', 'hub')
  const device = new CliNode()
  await device.run(['join', await hub.invite(), '--name', 'pump'])
  const start = `"${process.execPath}" "${main}" --dir "${device.dir}" start --no-listen --api 127.0.0.1:0`
  const running = promisify(execFile)('script', ['-qec', start, '/dev/null'], {
    env: { ...process.env, NO_COLOR: '1' },
  })
  try {
    await until(async () => expect((await hub.status()).totals.inSync).toBe(1))
  } finally {
    await until(() => device.run(['stop']))
  }
  const { stdout } = await running
  expect(stdout).toContain('"member":"hub"')
  expect(stdout).not.toContain('"peerId"')
})

test('cluster up starts a fleet of daemons, whose devices restart confined', async () => {
  const lab = new CliNode({}, join(scratch(), 'lab'))
  onTestFinished(async () => {
    await lab.try(['cluster', 'down'])
  })
  const { nodes } = await lab.json(['cluster', 'up', '--topology', 'fleet', '--detach'])
  expect(nodes.map(({ name, linked }) => `${name}:${linked}`)).toEqual(['node-1:2,3', 'node-2:1', 'node-3:1'])
  const [hub, device] = nodes.map(({ dir }) => new CliNode({}, dir))
  await lab.run(['cluster', 'restart', '2'])
  await device.run(['put', '--collection', 'readings/node-2', 'k', 'v'])
  expect(await device.try(['put', '--collection', 'config/node-2', 'k', 'v'])).toMatchObject({ code: 1 })
  await lab.run(['cluster', 'wait'])
  expect(await hub.run(['get', '--collection', 'readings/node-2', 'k'])).toBe('v')
})

test('start --max-links bounds the links that a hub takes', async () => {
  const hub = await new CliNode().start('--max-links', '1')
  const ticket = await hub.invite('--uses', '2', ...deviceRights)
  const [first, second] = [new CliNode(), new CliNode()]
  await second.run(['join', ticket, '--name', 'second'])
  await first.start('--no-listen', '--name', 'first', '--join', ticket)
  await until(async () => expect((await hub.status()).totals.inSync).toBe(1))
  expect(await second.try(['sync', '--timeout', '10s'])).toMatchObject(failing(1, /room|full|too many/i))
})
