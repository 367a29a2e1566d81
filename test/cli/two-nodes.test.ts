import { readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { awkwardKeys } from '../support/nodes.js'
import { CliNode, converged, launch, scratch, until } from '../support/processes.js'

const in1970 = {
  nodeArgs: ['--import', 'data:text/javascript,const t = Date.now; const s = t(); Date.now = () => t() - s'],
}

async function pair(options = {}) {
  const [a, b] = [await new CliNode().start(), new CliNode(options)]
  await b.run(['join', await a.invite()])
  return [a, b]
}

test('changes made on both sides while apart converge, keep both sides of a conflict, and survive restarts', async () => {
  const [a, b] = await pair()
  await a.import({
    'a-updates': 'old',
    'b-updates': 'old',
    'a-deletes': 'old',
    'b-deletes': 'old',
    both: 'old',
    race: 'old',
  })
  await b.run(['sync'])
  await a.stop()

  await Promise.all([
    a.import({ 'a-inserts': 'a', 'a-updates': 'a', both: 'a', race: 'a' }),
    b.run(['delete', 'b-deletes']),
  ])
  await Promise.all([b.import({ 'b-inserts': 'b', 'b-updates': 'b', both: 'b' }), a.run(['delete', 'a-deletes'])])
  await b.run(['delete', 'race'])
  await b.start()
  await a.start('--peer', b.address)
  await converged(a, b)
  await Promise.all([a.stop('SIGKILL'), b.run(['stop'])])
  expect((await b.daemon.ended).code).toBe(0)

  const expected = { 'a-inserts': 'a', 'a-updates': 'a', 'b-inserts': 'b', 'b-updates': 'b', both: 'b', race: 'a' }
  const lines = Object.entries(expected).map(([key, value]) => `${JSON.stringify({ key, value })}\n`)
  for (const node of [a, b]) {
    expect(await node.run(['export'])).toBe(lines.join(''))
    const conflicts = await node.json(['conflicts'])
    expect(conflicts.map(({ key, versions }) => [key, ...versions.map(({ value }) => value)])).toEqual([
      ['both', 'b', 'a'],
      ['race', 'a', null],
    ])
    expect(conflicts[0].versions[0]).toMatchObject({
      writer: expect.stringMatching(/^[0-9a-f]{16}$/),
      time: expect.any(Number),
    })
  }
  await Promise.all([a.start(), b.run(['put', 'both', 'settled'])])
  expect(await b.json(['sync', a.address])).toMatchObject({
    inSync: true,
    recordsSent: 1,
    recordsReceived: 0,
    methods: ['iblt'],
  })
  expect(await a.json(['conflicts', 'both'])).toEqual([])
})

test('an overwrite from a node whose clock says 1970 wins', async () => {
  const [a, b] = await pair(in1970)
  await a.run(['put', 'k', 'from the present'])
  await b.run(['sync'])
  await b.import({ k: 'from 1970', probe: 'b' })
  await a.run(['put', 'probe', 'a'])
  await b.run(['sync', `127.0.0.1:${a.port}`])

  expect(await a.run(['get', 'k'])).toBe('from 1970')
  const [probe, ...others] = await a.json(['conflicts'])
  expect([probe.key, others]).toEqual(['probe', []])
  expect(new Date(probe.versions[1].time).getUTCFullYear()).toBe(1970)
})

test('two nodes that were started apart, both with data, lose nothing when one joins', async () => {
  const [a, b] = await Promise.all([new CliNode().start(), new CliNode().start()])
  await a.import({ a: '1', shared: 'a' })
  await b.import({ ...Object.fromEntries(awkwardKeys.map((key) => [key, key])), shared: 'b' })
  await b.run(['put', '--collection', '__proto__', 'k', 'v'])
  const ticket = await a.invite()
  await b.run(['join', ticket])
  await converged(a, b)

  expect((await a.json(['list'])).sort()).toEqual([...awkwardKeys, 'a', 'shared'].sort())
  expect(await a.run(['get', '--escaped', 'nul\\u0000inside'])).toBe('nul\0inside')
  expect(await a.run(['get', '--collection', '__proto__', 'k'])).toBe('v')
  expect((await b.json(['conflicts', 'shared']))[0].versions).toHaveLength(2)
  expect(await b.json(['verify'])).toMatchObject({ ok: true })
  await until(async () =>
    expect(await b.json(['status'])).toMatchObject({
      running: true,
      role: 'writer',
      addresses: [b.address],
      api: b.info.api,
      peers: [{ peerId: a.info.peerId, connected: true, inSync: true }],
    }),
  )

  const secrets = [
    ticket,
    a.token,
    b.token,
    ...['identity.key', 'root.key'].map((file) => readFileSync(join(a.dir, file), 'utf8').split(' ')[1]),
  ]
  for (const node of [a, b]) {
    expect(readdirSync(node.dir).filter((file) => statSync(join(node.dir, file)).mode & 0o077)).toEqual([])
    expect(secrets.filter((secret) => node.daemon.output().stderr.includes(secret))).toEqual([])
  }
})

test('two nodes that load one baseline file exchange no records', async () => {
  const [a, b] = [await new CliNode().start(), new CliNode()]
  const catalogue = Object.fromEntries(Array.from({ length: 500 }, (_, i) => [`part/${i}`, `name ${i}`]))
  await Promise.all([a.import(catalogue, '--baseline'), b.import(catalogue, '--baseline')])
  await b.run(['join', await a.invite()])
  expect(await b.json(['sync'])).toMatchObject({ inSync: true, recordsSent: 0, recordsReceived: 0, roundTrips: 1 })

  await a.run(['put', 'part/1', 'written'])
  const again = await a.import({ ...catalogue, 'part/2': 'another baseline', 'part/new': '' }, '--baseline')
  expect(again).toMatchObject({ written: 1, unchanged: 498, leftAlone: 1, conflicts: 1 })
})

test('watch shows local and remote changes, and goes on across restarts of either end', async () => {
  const [a, b] = await pair()
  const changesOf = (watcher) =>
    watcher
      .output()
      .stdout.split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line))
  const sees = (watcher, ...keys) => until(() => expect(changesOf(watcher).map(({ key }) => key)).toEqual(keys))
  const watcher = launch(['--dir', b.dir, 'watch', '--since', '0'])
  await b.run(['put', 'no-daemon', '1'])
  await b.start()
  await a.run(['put', 'remote', '2'])
  await sees(watcher, 'no-daemon', 'remote')
  await b.stop()
  await b.run(['delete', 'no-daemon'])
  await sees(watcher, 'no-daemon', 'remote', 'no-daemon')

  const [first, , last] = changesOf(watcher)
  expect([first.value, last.deleted]).toEqual(['1', true])
  await sees(launch(['--dir', b.dir, 'watch', '--since', first.cursor]), 'remote', 'no-daemon')
})

test('writes from before and after a restore both survive the next sync', async () => {
  const [a, b] = await pair()
  const file = join(scratch(), 'b.backup')
  await b.start()
  await b.import({ k: 'backed up', untouched: '1' })
  const { cursor } = await (await b.http('/v1/cursor')).json()
  await b.run(['backup', file])
  await b.import({ k: 'after the backup', later: '2' })
  await converged(a, b)
  expect((await b.try(['restore', file])).stderr).toMatch(/already running/)
  await b.stop()

  expect((await b.try(['restore', join(b.dir, 'api-token')])).stderr).toMatch(/not a backup, so nothing was restored/)
  const { previous } = await b.json(['restore', file])
  expect(statSync(previous).size).toBeGreaterThan(0)
  expect(statSync(file).mode & 0o077).toBe(0)
  expect((await b.try(['watch', '--since', cursor])).stderr).toMatch(/before a restore/)
  await b.run(['put', 'k', 'after the restore'])
  await b.run(['sync'])
  expect(await b.run(['list'])).toBe('k\nlater\nuntouched\n')
  expect((await a.json(['conflicts', 'k']))[0].versions.map(({ value }) => value)).toEqual([
    'after the restore',
    'after the backup',
  ])
  expect(await b.json(['status'])).toMatchObject({ peerId: b.info.peerId, problems: [] })
})
