// Forgetting as a user meets it: commands, and real daemons over loopback.
import { mkdirSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { CliNode, launch, pair, scratch, until } from '../support/processes.js'

const totalsOf = async (node: CliNode) => (await node.status()).totals
const comesTo = (node: CliNode, totals: object) => until(async () => expect(await totalsOf(node)).toMatchObject(totals))
const failed = (code: number, words: string) => ({ code, stderr: expect.stringContaining(words) })
const put = (node: CliNode, path: string, body = 'v') => node.http(`/v1/collections/${path}`, { method: 'PUT', body })
const keysIn = async (node: CliNode, name: string) =>
  (await (await node.http(`/v1/collections/${name}/keys`)).json()).items.map(({ key }) => key)

test('tombstones go on linked daemons, and nodes that slept through it bring nothing back', async () => {
  const [a, b] = await pair()
  const [stale, reader] = [new CliNode(), new CliNode()]
  await b.start()
  await a.import({ gone: 'old', lost: 'old', kept: 'old' })
  await Promise.all(
    [stale, reader].map(async (node) => {
      await node.run(['join', await a.invite('--role', node === reader ? 'reader' : 'writer')])
      await node.run(['sync'])
    }),
  )
  await stale.run(['put', 'own', 'new'])
  expect(await b.try(['retain', '*', '--max-age', '1d'])).toMatchObject(failed(1, 'admins'))
  expect(await a.try(['retain', '*', '--max-age', '30'])).toMatchObject(failed(2, 'Give a unit'))
  expect(await a.run(['retain', '*', '--keep-deletes', '1s'])).toMatch(/\* +1s +-/)
  await b.run(['rm', 'gone', 'lost', '--wait'])
  for (const node of [a, b]) await comesTo(node, { keys: 1, versions: 1, tombstones: 0 })

  expect(await stale.run(['sync'])).toContain('Dropped 2 values')
  expect(await stale.json(['retain'])).toEqual([{ pattern: '*', keepDeletesMs: 1000 }])
  expect(await stale.run(['dropped'])).toMatch(/3 B +default +gone/)
  await stale.run(['dropped', '--restore', 'lost'])
  expect(await stale.json(['dropped', '--clear'])).toEqual({ cleared: 1 })

  expect(await reader.json(['sync'])).toMatchObject({ inSync: true, dropped: 2 })
  expect(await reader.try(['dropped', '--restore', 'gone'])).toMatchObject(failed(1, 'put it on a writer'))
  expect(await reader.run(['dropped', '--get', 'gone'])).toBe('old')
  await stale.run(['sync'])
  for (const node of [a, b])
    await until(async () => expect(await keysIn(node, 'default')).toEqual(['kept', 'lost', 'own']))
  expect(await a.try(['import', '-', '--baseline'], { input: 'key,value\ngone,old' })).toMatchObject(
    failed(1, 'forgotten'),
  )
  expect(await a.json(['retain', '*', '--close', (await stale.json(['status'])).peerId])).toEqual({ collections: [] })
})

test('a lifetime ends on every node, a watcher hears of it, and its old cursor goes stale', async () => {
  const [a, b] = await pair()
  await a.run(['retain', '*', '--keep-deletes', '2s'])
  await b.start()
  const { cursor } = await (await b.http('/v1/cursor')).json()
  const watcher = launch(['--dir', b.dir, 'watch', '--collections', '*', '--since', cursor])
  await put(a, 'c/keys/first')
  await until(() => expect(watcher.output().stdout).toContain('first'))
  await put(a, 'c/keys/brief?ttlMs=1500')
  await until(() =>
    expect(watcher.output().stdout).toMatch(/"key":"brief","value":null,"deleted":true,.*"expired":true/),
  )
  for (const node of [a, b]) await comesTo(node, { keys: 1, versions: 1 })
  await until(async () => {
    const reply = await b.http(`/v1/collections/c/changes?since=${cursor}`)
    await reply.body?.cancel()
    expect(reply.status).toBe(410)
  })
  expect(await b.try(['watch', '--collection', 'c', '--since', cursor])).toMatchObject(failed(1, 'has been forgotten'))
  await put(a, 'c/keys/last')
  await until(() => expect(watcher.output().stdout).toContain('last'))
})

test('with no daemon, lifetimes end, leave the disk, and pass through export and import', async () => {
  const node = new CliNode()
  await node.run(['put', 'brief', 'v', '--ttl', '100ms'])
  await node.import({ hour: 'v' }, '--ttl', '1h')
  await node.run(['set', 'plain', 'v'])
  expect(await node.try(['get', 'brief'])).toMatchObject(failed(1, 'There is no key'))
  await node.run(['compact'])
  expect((await node.json(['status'])).totals).toMatchObject({ keys: 2, versions: 2 })
  expect(await node.run(['export', '--format', 'csv', '--start', 'p'])).toBe('\ufeffkey,value,base64\r\nplain,v,\r\n')

  const { expiresAt } = await node.json(['get', 'hour'])
  const past = {
    jsonl: '{"key":"past","value":"v","peelsync:expiresAt":"2020-01-01T00:00Z"}',
    csv: 'past,v,,2020-01-01T00:00Z',
  }
  for (const [format, row] of Object.entries(past)) {
    const input = (await node.run(['export', '--format', format])) + row
    expect(await node.json(['import', '-', '--collection', format], { input })).toMatchObject({
      written: 2,
      expired: 1,
    })
    expect(await node.json(['get', 'hour', '--collection', format])).toMatchObject({
      expiresAt: expect.closeTo(expiresAt, -4),
    })
    expect(await node.try(['import', '-', '--baseline'], { input })).toMatchObject(failed(1, 'lifetimes'))
  }

  const folder = join(scratch(), 'files')
  mkdirSync(folder)
  writeFileSync(join(folder, 'plain'), 'v')
  expect(await node.json(['import', folder, '--ttl', '1h'])).toMatchObject({ written: 1 })
  expect(await node.json(['get', 'plain'])).toHaveProperty('expiresAt')
  expect(await node.json(['import', folder])).toMatchObject({ written: 1 })
  expect(await node.json(['get', 'plain'])).not.toHaveProperty('expiresAt')
})

test('a send-only device loses nothing through kills and two hubs, and ends up empty', async () => {
  const [first, second] = await pair()
  await second.start()
  const device = new CliNode({ env: { PEELSYNC_SEND_ONLY: 'r' } })
  await device.run(['join', await first.invite('--write', 'r')])
  await put(first, 'r/keys/hub')
  const written = ['hub']
  for (const [round, hub] of [first, second, first].entries()) {
    await device.start('--no-listen', '--no-discovery', '--peer', hub.address)
    await comesTo(device, { connected: 1 })
    for (let i = 10; i < 40; i++) if ((await put(device, `r/keys/k${round}${i}`)).ok) written.push(`k${round}${i}`)
    await device.stop('SIGKILL')
  }
  await device.run(['put', '--collection', 'r', 'z', 'v'])
  expect(await device.json(['sync', second.address])).toMatchObject({ undelivered: [], recordsReceived: 0 })
  expect((await device.json(['status'])).totals).toMatchObject({ versions: 0, undelivered: 0 })
  expect(written).toHaveLength(91)
  for (const hub of [first, second]) await until(async () => expect(await keysIn(hub, 'r')).toEqual([...written, 'z']))

  // The hubs have each seen a part of the stream, and must still be able to forget all of it.
  await first.run(['retain', 'r', '--keep-deletes', '1s'])
  await first.run(['delete', '--collection', 'r', '--all', '--wait'])
  for (const hub of [first, second]) await comesTo(hub, { versions: 0 })
})

test('a backup that is copied over the store gives a conflict, and loses no write', async () => {
  const [hub, node] = await pair()
  const store = join(node.dir, 'store.db')
  await node.run(['put', 'k', 'first', '--wait'])
  const [backup, { ino }] = [readFileSync(store), statSync(store)]
  await node.run(['put', 'k', 'second', '--wait'])
  writeFileSync(store, backup)
  expect(statSync(store).ino).toBe(ino)
  await node.run(['put', 'k', 'third', '--wait'])
  for (const side of [hub, node]) {
    const [{ versions }] = await side.json(['conflicts'])
    expect(versions.map(({ value }) => value)).toEqual(['third', 'second'])
  }
})
