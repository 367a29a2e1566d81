import { beforeAll, expect, onTestFinished, test } from 'vitest'
import { connect } from '../../src/index.js'
import { toArray } from '../support/nodes.js'
import { until } from '../support/processes.js'
import { Daemon } from './daemons.js'
import { buildFirstRelease, buildTimeoutMs } from './first-release.js'
import { oldFolder } from './old-folders.js'

beforeAll(buildFirstRelease, buildTimeoutMs)

test('a daemon of the first release never ignores a lifetime, a policy or a pattern', async () => {
  const old = await new Daemon('first').start('--no-discovery')
  await old.import({ a: '1', b: '2' })
  const node = await connect({ dir: old.dir })
  onTestFinished(() => node.close())
  const calls = [
    ...[false, true].map((force) => () => node.collection().put('k', 'v', { ttlMs: 1000, force })),
    () => node.retain('*', { maxAgeMs: 1000 }),
    () => node.collection().getDropped('k'),
    () => toArray(node.dropped()),
    () => toArray(node.across('*').list()),
    () => toArray(node.across('*').watch()),
  ]
  for (const call of calls) await expect(call()).rejects.toThrow(/older release.*Restart it/)
  const commands = new Daemon('present', old.dir)
  await expect(commands.import({ k: 'v' }, '--ttl', '1h')).rejects.toThrow('Restart it')
  await node.collection().batch([{ op: 'delete', key: 'a' }], { force: true })
  expect(await node.status()).toMatchObject({ retention: [], collections: { default: { keys: 1, tombstones: 1 } } })
  expect([await commands.json(['retain']), await commands.json(['dropped'])]).toEqual([[], []])
  expect(await commands.json(['collections'])).toMatchObject([{ name: 'default', keys: 1 }])
})

test('the first use is refused beside a member of the first release, and goes ahead by force', async () => {
  const founder = await new Daemon('present').start()
  const old = await founder.admit('first')
  await founder.put('default', 'before')
  await old.receives('default', 'before')
  const refused = { code: 1, stderr: expect.stringMatching(/needs wire protocol 2.*--force/) }
  for (const args of [
    ['put', 'k', 'v', '--ttl', '1h'],
    ['import', '-', '--ttl', '1h'],
    ['retain', '*', '--keep-deletes', '1d'],
  ]) {
    expect(await founder.try(args, { input: 'key,value\nk,v' })).toMatchObject(refused)
  }
  expect(await founder.status()).toMatchObject({ minProtocol: 1, retention: [], totals: { keys: 1 } })

  const forced = await founder.try(['put', 'k', 'k', '--ttl', '1h', '--force'])
  expect(forced).toMatchObject({ code: 0, stderr: expect.stringContaining('are left out') })
  expect((await old.try(['sync', '--timeout', '10s'])).code).toBe(1)
  expect(await old.holds('default', 'k')).toBe(false)
  await old.upgrade()
  await old.receives('default', 'k')
  expect(await old.json(['get', 'k'])).toHaveProperty('expiresAt')
})

test('migrated folders forget the tombstones that the first release left', async () => {
  const founder = await (await oldFolder()).start()
  const member = await founder.admit('first')
  await member.run(['sync'])
  for (const [node, digit] of [
    [founder, 1],
    [member, 2],
  ] as const) {
    const operations = Array.from({ length: 10 }, (_, i) => ({ op: 'delete', key: `key/${digit}${i}` }))
    await node.call('POST', '/v1/collections/default/batch', { operations })
  }
  await member.run(['sync'])
  for (const node of [founder, member]) await node.upgrade()
  await member.run(['sync'])
  await until(async () => expect((await founder.status()).totals).toMatchObject({ tombstones: 20 }))
  await founder.run(['retain', '*', '--keep-deletes', '1s'])
  for (const node of [founder, member]) {
    await until(async () =>
      expect((await node.status()).totals).toMatchObject({ keys: 180, versions: 180, tombstones: 0 }),
    )
  }
})
