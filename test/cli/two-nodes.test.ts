import { readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { awkwardKeys } from '../support/nodes.js'
import { CliNode, converged, pair, until } from '../support/processes.js'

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
